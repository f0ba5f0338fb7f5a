"""The functions that `tvhte` exports, `fit`, `twfe`, `table` and `plot`, and the class `Fit`."""
