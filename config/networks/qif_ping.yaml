# PING gamma at 41.3 Hz, in the exact mean field of quadratic neurons.
# Reyner-Parra and Huguet (2022), PLoS Comput Biol 18, e1009342, doi:10.1371/journal.pcbi.1009342.
# Their mean input of -5 and their current of 10 to E are added up, and J is tau_m times their 13.
populations:
  E:
    I_ext: 5
    neuron: {kind: qif, tau_m: 8, half_width: 1}
    synapses:
      GABA: {tau: 5}
  I:
    I_ext: -5
    neuron: {kind: qif, tau_m: 8, half_width: 1}
    synapses:
      AMPA: {tau: 1}
connections:
  - {from: I, to: E, J: -104}
  - {from: E, to: I, J: 104}

pulses:
  - {population: E, route: current, amplitude: 0.5, duration: 0.5, phases: 12,
     spiking: {neurons: 10000, phases: 8, trials: 8}}
