"""Simulations of the mean field, and the direct checks of the adjoint, which they never use."""
