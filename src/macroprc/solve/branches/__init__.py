"""Bifurcations of the steady states, and branches of cycles."""
