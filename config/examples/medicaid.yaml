# Medicaid expansion and adult mortality: CDC WONDER and KFF files, as used by Baker, Callaway,
# Cunningham, Goodman-Bacon and Sant'Anna (github.com/pedrohcgs/JEL-DiD).
# Start from the folder that holds both files.
datasets:
  medicaid:
    path: medicaid_mortality.csv
    missing: [Missing, Unreliable]
    unit: County Code
    unit_name: County
    time: Year
    outcome: {column: Deaths, per: Population, scale: 100000}
    event: {path: medicaid_expansion.csv, key: State, column: yaca}
    baseline:
      population_2013: {column: Population, period: 2013}
    labels:
      title: Medicaid expansion and adult mortality
      outcome: Deaths per 100,000 adults
      measure: deaths per 100,000
      period: years
      units: counties
      source: CDC WONDER and KFF
    provenance:
      citation: >-
        Deaths from CDC WONDER and expansion dates from KFF, as distributed by Baker, Callaway,
        Cunningham, Goodman-Bacon and Sant'Anna.
      url: https://github.com/pedrohcgs/JEL-DiD
      share: false  # Set this to true once you have checked the terms of both sources.
    models:
      weighted: {preset: flexible, weights: population_2013, cluster: State}
    robustness:
      vary:
        weights: [population_2013, null]
        model:
          flexible: weighted
          forecast: {estimator: forecast, weights: population_2013, cluster: State}
      combine: all
      leave_out: State
      placebo_shifts: [-2, -1]
