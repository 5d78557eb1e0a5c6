populations:
  E:
    I_ext: 2
    tau_s: 10
    hazard: {kind: exp_recovery, T_ref: 10, tau: 5}
connections:
  - {from: E, to: E, J: 15}
pulses: [{population: E, amplitude: 0.8, duration: 0.8, phases: 4}]
sweep: {tau: [5, 10]}
