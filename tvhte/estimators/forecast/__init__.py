"""The forecast estimator. Equation numbers in this package are those of docs/forecast_method.md.

Start with `estimation`, which calls `design`, `weights`, `prior` and `regressions` in turn.
`effects` then averages the forecast errors. Arrays have the periods on their first axis and the
units on their last. In their shapes, T counts the periods, N the units, K the time-invariant
characteristics (`traits`), and P the patterns of gaps and event times.
"""
