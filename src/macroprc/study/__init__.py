"""A study folder: its config, its jobs, and the provenance of its results."""
