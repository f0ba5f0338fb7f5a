"""The paper's model: its likelihood, optimiser, sandwich and tests."""
