"""Single neurons with state: exact for the leaky integrator, and in steps otherwise."""
