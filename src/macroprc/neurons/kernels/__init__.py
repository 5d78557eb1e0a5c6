"""The compiled parts of the model that every kind of neuron shares."""
