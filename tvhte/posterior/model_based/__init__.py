"""The paper's parametric, kernel and mixture posteriors, which use the model's error variances."""
