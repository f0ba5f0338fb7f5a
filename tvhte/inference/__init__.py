"""Standard errors, intervals, bands and tests for any estimator.

This package knows an estimator only through the interface in `estimators.effects`.
"""
