"""The compiled loops of the general numerics."""
