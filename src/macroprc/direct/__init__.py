"""Direct simulations of the mean field that check the adjoint. None of them imports it."""
