"""A Gaussian I_ext, as a sum over classes of neurons of any kind."""
