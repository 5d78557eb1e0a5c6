"""Steady states, cycles, their search, their adjoints and their branches."""
