"""The model, defined once: synapses filter the activity into inputs, which drive neurons."""
