# A gamma rhythm from delayed inhibition, in which each cell skips most cycles.
populations:
  I:
    I_ext: 0
    tau_s: 6
    hazard: {kind: exp_recovery, T_ref: 4, tau: 5}
connections:
  - {from: I, to: I, J: -200, delay: 4}
