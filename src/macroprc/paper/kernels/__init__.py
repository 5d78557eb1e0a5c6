"""The compiled loops of the paper's scheme."""
