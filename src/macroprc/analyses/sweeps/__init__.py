"""The rhythm and its PRC over a grid of parameters."""
