"""How a rhythm is found, and what the network does if it has none."""
