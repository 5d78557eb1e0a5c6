"""Steady states and their modes."""
