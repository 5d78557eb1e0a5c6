populations:
  E:
    I_ext: 0
    tau_s: 10
    hazard: {kind: exp_recovery, T_ref: 10, tau: 0}
