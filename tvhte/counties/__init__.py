"""County unemployment rates from BLS, a fixed archive, or a simulated stand-in."""
