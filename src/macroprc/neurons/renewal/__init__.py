"""Hazards: cohorts without a state, for which each part of the solver has a faster way."""
