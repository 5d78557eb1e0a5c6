# Excitatory and inhibitory cells. The paper gives this circuit's equations, but no values.
populations:
  E:
    I_ext: 2
    tau_s: 10
    hazard: {kind: exp_recovery, T_ref: 10, tau: 5}
  I:
    I_ext: -3
    tau_s: 10
    hazard: {kind: exp_recovery, T_ref: 5, tau: 2}
connections:
  - {from: E, to: E, J: 15}
  - {from: I, to: E, J: -10}
  - {from: E, to: I, J: 20}
  - {from: I, to: I, J: -5}

pulses: # Figure 4
  - population: E
    amplitude: 4
    duration: 1
    spiking: {neurons: {E: 4000, I: 1000}, trials: 24, phases: 8}
  - population: I
    amplitude: 8
    duration: 1
    spiking: {neurons: {E: 4000, I: 1000}, trials: 24, phases: 8}
