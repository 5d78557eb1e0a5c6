"""Steady states, their modes, and the lines on which those change."""
