"""How a population turns its inputs into spikes: one interface, and a folder for each kind."""
