"""A Gaussian spread of I_ext in any kind of neuron, as a sum over classes with one I_ext each."""
