"""The compiled loops of neurons without state."""
