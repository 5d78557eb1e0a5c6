"""Hopf and fold points of the steady states, and their lines."""
