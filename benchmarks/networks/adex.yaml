# A PING rhythm of adaptive exponential neurons, in pA and nS.
populations:
  E:
    size: 8000
    I_ext: 900
    I_noise: 400
    neuron: {kind: adex, T_ref: 2, threshold: -40, b: 20, tau_w: 50}
    synapses:
      GABA: {tau: 6, reversal: -80}
  I:
    size: 2000
    I_ext: 400
    I_noise: 400
    neuron: {kind: adex, T_ref: 2, threshold: -40, a: 0, b: 0, tau_w: 50}
    synapses:
      AMPA: {tau: 3, reversal: 0}
connections:
  - {from: E, to: I, J: 500, inputs: 400, delay: 1}
  - {from: I, to: E, J: 1000, inputs: 100, delay: 1}
