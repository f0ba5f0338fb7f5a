"""The estimation sample: which units enter, when each is treated, and why the rest are left out."""
