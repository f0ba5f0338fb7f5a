# The specification that comes closest to the published estimates, with all of its exhibits.
# We found it by search, and it is not what the paper describes; see docs/replication.md.
datasets:
  closest:
    bls: {territories: true}
    event: 2008
    labels: {title: "The Great Recession, with Puerto Rico and transitory shocks"}
    models:
      ar2: {effect_order: 2, time_effects: false, effect_shocks: transitory}
