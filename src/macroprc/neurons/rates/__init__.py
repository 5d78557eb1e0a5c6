"""Populations that are given by their own equations: rate models and neural masses."""
