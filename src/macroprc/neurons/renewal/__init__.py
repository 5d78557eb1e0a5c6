"""Neurons without state: their hazard S(h, r) depends on the input and their age alone."""
