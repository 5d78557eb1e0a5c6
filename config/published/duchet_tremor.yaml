# Duchet et al.'s (2020) Wilson-Cowan model of essential tremor: a rest that rings at 5.2 Hz.
# J Math Neurosci 10, 4. Their noise is left out. E and I have no unit, and are shown as kHz.
populations:
  E:
    I_ext: 1.424
    neuron: &mass
      kind: rate_model
      state:
        R: {start: 0.4, derivative: (sigmoid(1.1853*(h - 1)) - R)/75.8}
      rate: R
    synapses: &at_once
      input: {tau: 0}
  I: {I_ext: -3.2345, neuron: *mass, synapses: *at_once}
connections:
  - {from: E, to: E, J: 6.7541}
  - {from: I, to: E, J: -9.4014}
  - {from: E, to: I, J: 9.6306}
