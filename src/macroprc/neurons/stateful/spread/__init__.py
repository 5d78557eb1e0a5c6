"""A Gaussian I_ext across a population, as a weighted sum of classes that each have one value."""
