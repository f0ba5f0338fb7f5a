# The 2020 shock in BLS's county file. The source must be bls, since the others end in 2013.
source: bls
datasets:
  pandemic:
    bls: {first_year: 2015, last_year: 2024}
    event: 2020
    labels: {title: The 2020 shock and county unemployment}
    models:
      ar2: {preset: flexible, effect_order: 2}
