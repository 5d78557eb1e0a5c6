"""The compiled loop that compares two runs."""
