"""A `Table` to a `Panel`: periods, event dates, joins and transforms."""
