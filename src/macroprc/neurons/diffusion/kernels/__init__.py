"""The compiled loops of neurons with diffusive noise."""
