"""Cohorts with any state: the leaky integrator with escape noise, and equations of your own."""
