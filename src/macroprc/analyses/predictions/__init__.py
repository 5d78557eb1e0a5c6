"""What follows from the adjoint: PRCs of pulses, entrainment, locking, noise, sensitivity."""
