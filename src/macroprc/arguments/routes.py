"""The two routes that every population has. Any other route is the name of a synapse."""

CURRENT = "current"
FIRST_SYNAPSE = "synapse"  # also the name of the one synapse that `tau_s` stands for
