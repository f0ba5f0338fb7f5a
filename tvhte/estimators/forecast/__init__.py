"""The forecast estimator. Equation numbers are those of docs/forecast_method.md.

Read `estimation` first: it calls `design`, `weights`, `prior` and `regressions` in turn. Then
`effects` averages the forecast errors. Arrays have the periods first and the units last.
"""
