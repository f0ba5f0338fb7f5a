"""The estimators. Each yields its average effects through the interface in `effects`."""
