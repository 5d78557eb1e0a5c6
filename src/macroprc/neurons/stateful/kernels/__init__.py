"""The compiled loops of neurons with state."""
