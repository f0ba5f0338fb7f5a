"""The units' effects. Equation numbers are those of docs/unit_effects_method.md.

Errors and their noise: `inputs`, `levels`, `forecasts`, `windows`, `history`, `noise`, `errors`.
Whether the effects differ: `heterogeneity`, `permutation` and `cohorts`, joined in `calibration`.
How they differ: `covariance`, `means`, `components` and `mixture`, joined in `distribution`.
Each unit's posterior: `summaries` and `deviations`, which `effects` adds to the average.
"""
