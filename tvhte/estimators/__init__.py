"""The estimators. Each reports its average effects through the interface in `effects`."""
