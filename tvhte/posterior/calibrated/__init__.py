"""Unit effects, with the noise learned from the never- and not-yet-treated units.

The data: `outcomes`, `split`, `series`, `groups`. The noise: `filters`, `history`, `forecasts`,
`scales`, `noise`. Whether effects differ: `heterogeneity`.
How they differ: `evidence`, `prior`, `factor`, `deviations`, `means`. `paths` adds the parts up.
"""
