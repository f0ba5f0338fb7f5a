"""The typed config, and the draft that `tvhte init` writes."""
