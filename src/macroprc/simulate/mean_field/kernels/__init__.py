"""The compiled loops of the mean field in time."""
