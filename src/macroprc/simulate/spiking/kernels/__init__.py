"""The compiled loop of exact spiking."""
