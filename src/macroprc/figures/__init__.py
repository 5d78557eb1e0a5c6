"""Figures. Each reads finished datasets, and computes no science."""
