"""Neurons with state variables, such as a voltage, which a spike resets or carries on."""
