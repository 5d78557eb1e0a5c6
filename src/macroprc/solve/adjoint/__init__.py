"""The adjoint of a cycle: the gradient of its asymptotic phase."""
