"""The paper's own numerical scheme, and its claims."""
