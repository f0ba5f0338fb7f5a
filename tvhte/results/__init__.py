"""Estimates as labelled tables, in the user's units."""
