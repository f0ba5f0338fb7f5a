# config/README.md explains every key. Unknown keys are errors.

# Under auto, the first of the sources bls, archive and standin that works is used.
source: auto

# BLS refuses requests that carry no e-mail address. Put yours here.
contact: null

seed: 0

datasets:
  great_recession:
    bls:
      first_year: 2003
      last_year: 2013
      min_months: 1
      territories: false
    event: 2008
    labels:
      title: The Great Recession and county unemployment
    provenance:
      citation: US Bureau of Labor Statistics. Local Area Unemployment Statistics, county series.
      url: https://www.bls.gov/lau/
      terms: These figures are a work of the US government, and are in the public domain.
      share: true
    models:
      ar2: {effect_order: 2, time_effects: false}
      ar1: {effect_order: 1, time_effects: false}
      ar2_time: {effect_order: 2, time_effects: true}
      ar1_time: {effect_order: 1, time_effects: true}

monte_carlo:
  draws: 100
  n_units: 1000
  last_period: 10
  event: 5
