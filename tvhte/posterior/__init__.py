"""Step two: empirical Bayes estimates of unit coefficients and paths."""
