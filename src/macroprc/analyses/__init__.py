"""What follows from a cycle or an adjoint, and the simulations that check it."""
