"""The stages of the workflow: each loads files, calls the library, and saves files."""
