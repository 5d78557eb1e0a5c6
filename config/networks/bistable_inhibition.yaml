# A rhythm beside a stable rest. With a shorter delay it meets an unstable cycle in a fold.
populations:
  I:
    I_ext: 3
    tau_s: 3
    neuron: {kind: exp_recovery, T_ref: 10, tau: 2}
connections:
  - {from: I, to: I, J: -20, delay: 3.5}

branch: {parameter: delay, from: 3.3, to: 3.9}
