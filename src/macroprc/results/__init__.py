"""Results as datasets, and as files."""
