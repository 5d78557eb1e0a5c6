# Brunel and Wang's (2003) very fast rhythm of interneurons with conductances.
# J Neurophysiol 90, 415-430. The values are recalled, and not checked against the paper; Brian2 is
# their judge. Conductances are in leaks of 20 nS, and a spike's has the area g tau_m.
sources:
  outside: {rate: 15 Hz}
populations:
  I:
    size: 1000
    I_ext: 0
    neuron:
      {kind: noisy_lif, tau_m: 10, T_ref: 1, V_rest: -70, V_reset: -59, threshold: -52, sigma: 0}
    synapses:
      AMPA: {tau: 2, tau_rise: 0.5, reversal: 0}
      GABA: {tau: 5, tau_rise: 0.5, reversal: -70}
connections:
  - {from: outside, to: I, synapse: AMPA, J: 160, inputs: 800}
  - {from: I, to: I, synapse: GABA, J: 400, inputs: 200, delay: 1}
numerics: {tolerance: 0.1}
