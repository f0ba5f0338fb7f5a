"""Writes a report: a folder of tables and figures, and the HTML page that shows them."""
