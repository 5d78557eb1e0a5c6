"""The periodic density of a linear drift, from an integral equation at the threshold alone."""
