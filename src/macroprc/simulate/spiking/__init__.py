"""Single neurons, spike by spike or in steps."""
