# Pyramidal-interneuron gamma (PING). Pyramidal cells excite the interneurons, whose inhibition
# silences both until it has decayed. Most pyramidal cells skip most cycles.
populations:
  E:
    I_ext: -2.5
    neuron: {kind: exp_recovery, T_ref: 4, tau: 15}
    synapses:
      AMPA: {tau: 3, tau_rise: 0.5}
      GABA_A: {tau: 9, tau_rise: 1}
  I:
    I_ext: -6
    neuron: {kind: exp_recovery, T_ref: 2, tau: 5}
    synapses:
      AMPA: {tau: 2, tau_rise: 0.5}
      GABA_A: {tau: 9, tau_rise: 1}
connections:
  - {from: E, to: E, synapse: AMPA, J: 90, delay: 1}
  - {from: I, to: E, synapse: GABA_A, J: -160, delay: 1}
  - {from: E, to: I, synapse: AMPA, J: 340, delay: 1}
  - {from: I, to: I, synapse: GABA_A, J: -10, delay: 1}

# Each is predicted by the adjoint, and checked in the mean field and the spiking network.
pulses:
  - population: E
    route: AMPA
    amplitude: 0.4
    duration: 1
    spiking: {neurons: {E: 40000, I: 10000}, trials: 16}
  - population: I
    route: GABA_A
    amplitude: -4
    duration: 1
    spiking: {neurons: {E: 40000, I: 10000}, trials: 16}
