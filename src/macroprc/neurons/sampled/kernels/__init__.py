"""The compiled loops around the generated step of sampled neurons."""
