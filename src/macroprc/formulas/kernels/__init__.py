"""Runs a formula's program, on numbers or on intervals."""
