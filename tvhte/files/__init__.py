"""Bytes to a `Table`: formats, headers, wide layouts and downloads."""
