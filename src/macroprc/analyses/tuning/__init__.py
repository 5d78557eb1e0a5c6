"""From a first guess to the rhythm that is wanted."""
