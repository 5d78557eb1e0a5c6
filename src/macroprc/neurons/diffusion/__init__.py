"""Integrate-and-fire neurons with diffusive noise, as a density of voltages."""
