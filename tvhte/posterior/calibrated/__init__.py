"""Unit effects, with the noise learned from the never- and not-yet-treated units.

Read in this order: `series`, `forecasts`, `scales`, `noise`, `evidence`, `prior`, `means`, `paths`.
"""
