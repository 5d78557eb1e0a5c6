# The alpha rhythm of a cortical column, at 10.9 Hz: pyramidal cells and two kinds of interneuron.
# Jansen and Rit (1995), Biol Cybern 73, 357-366, doi:10.1007/BF00199471, with C = 135.
# A weight is their contacts times A/a or B/b, and I_ext is their mean input of 220 Hz times A/a.
x-cell: &cell {kind: rate_model, rate: "0.005/(1 + exp(0.56*(6 - h)))"}
populations:
  P:
    I_ext: 7.15
    neuron: *cell
    synapses:
      fast: {tau: 10, tau_rise: 10}
      slow: {tau: 20, tau_rise: 20}
  E:
    I_ext: 0
    neuron: *cell
    synapses:
      fast: {tau: 10, tau_rise: 10}
  I:
    I_ext: 0
    neuron: *cell
    synapses:
      fast: {tau: 10, tau_rise: 10}
connections:
  - {from: E, to: P, synapse: fast, J: 3510}
  - {from: I, to: P, synapse: slow, J: -14850}
  - {from: P, to: E, synapse: fast, J: 4387.5}
  - {from: P, to: I, synapse: fast, J: 1096.875}
