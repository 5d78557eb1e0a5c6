"""Reads a built model, and drafts its network file.

This runs in the simulator's own environment. So it imports nothing of macroprc, and nothing but
NumPy that the simulator does not bring.
"""
