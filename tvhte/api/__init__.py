"""What `tvhte` exports: `fit`, `twfe`, `table` and `Fit`."""
