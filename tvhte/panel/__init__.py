"""Turn a `Table` into a `Panel`. This covers periods, event dates, joins and transformations."""
