"""Fourier series, quadrature, Krylov methods and extrapolation. No neuroscience is here."""
