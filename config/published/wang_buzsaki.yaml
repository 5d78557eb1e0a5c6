# Wang and Buzsáki's (1996) gamma rhythm of interneurons that fire in each cycle.
# J Neurosci 16, 6402-6413. Their synapse is gated by the sender's voltage; this one has its decay
# and its area. Their identical cells fire in volleys without a width, so these have noise.
populations:
  I:
    size: 100
    I_ext: 1
    I_noise: 0.25
    neuron: {kind: wang_buzsaki}
    synapses:
      GABA: {tau: 10, tau_rise: 0.1, reversal: -75}
connections:
  - {from: I, to: I, J: 0.94}
numerics: {tolerance: 0.15}
