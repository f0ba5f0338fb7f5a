# Four panels that the difference-in-differences literature uses. docs/extensions.md names their
# authors. Start from the folder that holds the files.
datasets:
  minimum_wage:
    path: mpdta.rda
    unit: countyreal
    time: year
    outcome: lemp
    event: first.treat
    models:
      main: {preset: flexible}
      forecast: {estimator: forecast} # Unlike main, this keeps the cohort of 2004.
  hospital:
    path: hrs.csv.gz
    unit: hhidpn
    time: wave
    outcome: oop_spend
    event: wave_hosp
    labels: {outcome: Out-of-pocket spending ($), measure: dollars, period: waves, units: people}
    map: false
    models:
      main: {preset: flexible}
  fracking:
    path: fracking.csv.gz
    unit: i
    time: t
    outcome: y
    event: G
    models:
      main: {preset: flexible, dose: d}
  divorce:
    path: divorce.rda
    unit: st
    time: year
    outcome: suicrt
    event: divyear
    filter: {column: sex, equals: 2} # Each state and year has one row for each sex.
    models:
      main: {preset: flexible, horizon: 10, cohort_prior: false}
