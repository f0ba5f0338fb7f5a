"""The paper's three posteriors, which take the noise from the fitted model."""
