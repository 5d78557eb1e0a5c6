"""The adjoint of the cycle, and the predictions that follow from it."""
