"""The inner loops, compiled by Numba. They allocate nothing and release the GIL."""
