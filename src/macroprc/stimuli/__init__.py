"""Pulses, functions of time and periodic drives, and the routes by which they enter."""
