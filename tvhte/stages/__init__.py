"""The workflow's jobs: for each rule, a typed request that writes its files."""
