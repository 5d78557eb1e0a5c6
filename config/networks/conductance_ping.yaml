# Pyramidal-interneuron gamma in leaky integrators with conductances. Voltages are in mV, and each
# conductance is in units of the leak. Magnesium blocks the NMDA synapse at low voltages.
populations:
  E:
    I_ext: 45
    neuron: &pyramidal
      kind: lif
      tau_m: 10
      T_ref: 2
      V_rest: -70
      V_reset: -62
      threshold: -52
      softness: 2.5
      rate: 10 Hz
    synapses:
      AMPA: {tau: 2, tau_rise: 0.5, reversal: 0}
      NMDA: {tau: 60, tau_rise: 2, reversal: 0, gate: "1/(1 + exp(-0.062*V)/3.57)"}
      GABA: {tau: 7, tau_rise: 1, reversal: -75}
  I:
    I_ext: 20
    neuron: {<<: *pyramidal, tau_m: 6, T_ref: 1}
    synapses:
      AMPA: {tau: 2, tau_rise: 0.5, reversal: 0}
      GABA: {tau: 7, tau_rise: 1, reversal: -75}
connections:
  - {from: E, to: E, synapse: AMPA, J: 4, delay: 1}
  - {from: E, to: E, synapse: NMDA, J: 40, delay: 1}
  - {from: I, to: E, synapse: GABA, J: 70, delay: 1}
  - {from: E, to: I, synapse: AMPA, J: 25, delay: 1}
  - {from: I, to: I, synapse: GABA, J: 20, delay: 1}

# The second pulse is weak enough to act linearly.
pulses:
  - population: E
    route: AMPA
    amplitude: 0.7
    duration: 1
    spiking: {neurons: {E: 2400, I: 600}, trials: 28}
  - {population: E, route: AMPA, amplitude: 0.035, duration: 1, phases: 8}
