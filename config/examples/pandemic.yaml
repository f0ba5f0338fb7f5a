# The 2020 shock in counties' annual unemployment rates, from BLS or the archive.
# With quarters or months, as in `aggregate: {to: quarter}`, give the model `seasons: 4` or 12.
datasets:
  pandemic:
    bls: {first_year: 2015, last_year: 2023}
    event: 2020
    labels: {title: The 2020 shock and county unemployment}
    models:
      ar2: {preset: flexible, effect_order: 2}
