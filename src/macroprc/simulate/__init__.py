"""Steps a circuit through time: its mean field, or its single neurons."""
