"""Files to a validated panel, and the sources of the county data."""
