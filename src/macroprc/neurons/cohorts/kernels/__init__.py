"""The compiled sums over cohorts."""
