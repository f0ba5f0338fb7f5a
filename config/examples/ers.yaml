# The 2020 shock in the county unemployment workbook of USDA's Economic Research Service. The sheet
# is wide, so the outcome is the stem of the columns Unemployment_rate_2000 and so on, and `time` is
# just a name for the period. Start from the folder that holds the file.
datasets:
  ers:
    path: ers_unemployment.xlsx
    unit: FIPS_Code
    unit_name: Area_Name
    time: year
    outcome: Unemployment_rate
    event: 2020
    filter:
      - {column: FIPS_Code, not_ends_with: "000"} # This drops the totals of the nation and states.
      - {column: State, not_equals: PR}
    effects_by: [Metro_2023]
    labels:
      title: The 2020 shock and county unemployment
      outcome: Unemployment rate (%)
      measure: percentage points
      period: years
      units: counties
      source: USDA Economic Research Service
    models:
      # Every county is treated, so the report warns that the differences in effects may be noise.
      ar2: {preset: flexible, effect_order: 2, window: [2015, 2023]}
