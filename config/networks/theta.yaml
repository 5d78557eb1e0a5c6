# A theta rhythm from adaptation. Recurrent excitation starts a burst, each spike raises its own
# neuron's threshold, and the next burst comes once those thresholds have decayed.
populations:
  E:
    I_ext: 15
    neuron:
      kind: lif
      tau_m: 10
      T_ref: 4
      V_reset: 0
      threshold: 15
      softness: 2.5
      rate: 10 Hz
      adaptation: [{jump: 5, tau: 100}]
    synapses:
      AMPA: {tau: 3}
connections:
  - {from: E, to: E, J: 450, delay: 1}

# The second pulse is weak enough to act linearly.
pulses:
  - population: E
    route: current
    amplitude: 0.8
    duration: 10
    spiking: {neurons: 24000, trials: 28}
  - {population: E, route: current, amplitude: 0.04, duration: 10, phases: 8}
