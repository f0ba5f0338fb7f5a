"""Obtain county unemployment rates from BLS, from a fixed archive, or as a simulated stand-in."""
