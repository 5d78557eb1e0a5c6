"""The hazard S(h, r): one expression, from which every solver and simulator takes it."""
