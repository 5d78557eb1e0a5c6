# The paper's network paces interneurons. With enough inhibition among them, they answer only
# every second volley: a period doubling.
populations:
  I:
    I_ext: -3
    tau_s: 6
    neuron: {kind: exp_recovery, T_ref: 4, tau: 5}
  E:
    I_ext: 2
    tau_s: 10
    neuron: {kind: exp_recovery, T_ref: 10, tau: 5}
connections:
  - {from: E, to: E, J: 15}
  - {from: E, to: I, J: 30}
  - {from: I, to: I, J: -40, delay: 6.5}
  - {from: I, to: E, J: -1}
