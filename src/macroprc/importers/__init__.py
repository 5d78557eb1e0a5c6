"""From a Brian2 or NEST model to a network file."""
