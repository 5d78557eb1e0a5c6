populations:
  I: {I_ext: 4, tau_s: 5, hazard: {kind: exp_recovery, T_ref: 8, tau: 3}}
connections: [{from: I, to: I, J: -60, delay: 4}]
pulses: [{population: I, amplitude: 2, duration: 1, phases: 2}]
sweep: {J: [-60, -1]}
