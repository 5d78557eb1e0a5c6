# Börgers' (2017) PING rhythm of Hodgkin-Huxley cells.
# An Introduction to Modeling Neuronal Dynamics, Springer. Each projection peaks at 0.25 mS/cm² in
# all. The book's synapses are gated by the sender's voltage, and join half of all pairs. Here they
# are driven by spikes and join all, and a weak noise gives the volleys a width.
populations:
  I:
    size: 50
    I_ext: 0
    I_noise: 0.5
    neuron: {kind: wang_buzsaki}
    synapses:
      AMPA: {tau: 3, tau_rise: 0.5, reversal: 0}
      GABA: &GABA {tau: 9, tau_rise: 0.5, reversal: -75}
  E:
    size: 200
    I_ext: {mean: 1.4, sd: 0.07}
    I_noise: 0.5
    neuron: {kind: traub_miles}
    synapses:
      GABA: *GABA
connections:
  - {from: E, to: I, synapse: AMPA, J: 1.073}
  - {from: I, to: E, J: 2.667}
  - {from: I, to: I, synapse: GABA, J: 2.667}
numerics: {tolerance: 0.15}
