"""The workflow's jobs. Each rule has a typed request, whose `run` method writes its files."""
