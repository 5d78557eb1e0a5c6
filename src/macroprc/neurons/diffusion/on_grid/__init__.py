"""The periodic density of any drift, on a grid of voltages. Gates need this."""
