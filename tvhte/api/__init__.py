"""The public functions and their results, built on the layers below."""
