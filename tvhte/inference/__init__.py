"""Errors, intervals, bands and tests of any estimator, from `estimators.effects` alone."""
