"""A folder of tables and figures, and the page that shows them."""
