"""Turns data frames of results into text, LaTeX, HTML and figures."""
