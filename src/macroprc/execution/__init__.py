"""How work is run: compiled kernels, threads, progress, Ctrl-C and whole files."""
