"""Plain frames as text, LaTeX, HTML and figures."""
