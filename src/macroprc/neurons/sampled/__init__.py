"""Populations that are solved by simulating many of their neurons."""
