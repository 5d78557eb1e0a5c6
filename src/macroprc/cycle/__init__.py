"""The rhythm: found from a simulation, solved by Newton, and tested for stability."""
