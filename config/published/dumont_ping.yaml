# Dumont and Gutkin's (2019) PING rhythm, in the exact mean field of quadratic neurons.
# PLoS Comput Biol 15, e1007019. The values are recalled, and not checked against the paper.
populations:
  E:
    I_ext: 5
    neuron: &cell {kind: qif, tau_m: 10, half_width: 1}
    synapses:
      GABA: {tau: 1}
  I:
    I_ext: -5
    neuron: *cell
    synapses:
      AMPA: {tau: 1}
connections:
  - {from: I, to: E, J: -150}
  - {from: E, to: I, J: 150}
