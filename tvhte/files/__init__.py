"""Read a user's files into a `Table`. This covers formats, headers, wide layouts and downloads."""
