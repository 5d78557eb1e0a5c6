"""The solver for cohorts: neurons that fired together, followed along their age.

`stateful` uses it for any equations, and `renewal` for a hazard, which is the case with no state.
"""
