"""Formulas: their parser, their derivatives, and the programs that kernels run."""
