# Gamma at 61.7 Hz among noisy Hodgkin-Huxley interneurons, which fire at 24 Hz. It is sampled.
# The cell is Wang and Buzsáki's (1996), J Neurosci 16, 6402-6413; the rest is illustrative.
populations:
  I:
    I_ext: 3
    I_noise: 2
    neuron: {kind: wang_buzsaki}
    synapses:
      GABA: {tau: 6, tau_rise: 0.5, reversal: -75}
connections:
  - {from: I, to: I, J: 10, delay: 1.5}

pulses:
  - {population: I, route: current, amplitude: 0.4, duration: 1,
     spiking: {neurons: 4000, phases: 8, trials: 24, wait: 3}}
