"""The compiled loops of rate models, and of quadratic neurons."""
