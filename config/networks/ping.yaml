# Pyramidal-interneuron gamma (PING). Pyramidal cells excite the interneurons, whose inhibition
# silences both until it has decayed. Most pyramidal cells skip most cycles.
populations:
  E:
    I_ext: -1
    neuron: {kind: exp_recovery, T_ref: 4, tau: 15}
    synapses:
      AMPA: {tau: 3, tau_rise: 0.5}
      GABA_A: {tau: 8, tau_rise: 1}
  I:
    I_ext: -7
    neuron: {kind: exp_recovery, T_ref: 2, tau: 5}
    synapses:
      AMPA: {tau: 2, tau_rise: 0.5}
      GABA_A: {tau: 9, tau_rise: 1}
connections:
  - {from: E, to: E, synapse: AMPA, J: 15, delay: 1}
  - {from: I, to: E, synapse: GABA_A, J: -240, delay: 1}
  - {from: E, to: I, synapse: AMPA, J: 240, delay: 1}
  - {from: I, to: I, synapse: GABA_A, J: -10, delay: 1}

# Each is predicted by the adjoint and checked in the mean field; the first in spiking neurons too.
pulses:
  - population: E
    route: AMPA
    amplitude: 0.7
    duration: 1
    spiking: {neurons: {E: 40000, I: 10000}, trials: 20}
  - population: I
    route: GABA_A
    amplitude: -0.4
    duration: 1
