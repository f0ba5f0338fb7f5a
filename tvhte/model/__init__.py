"""The model's options, and simulation from it."""
