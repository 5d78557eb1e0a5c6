populations:
  I:
    I_ext: 4
    tau_s: 5
    hazard: {kind: exp_recovery, T_ref: 8, tau: 3}
connections:
  - {from: I, to: I, J: -60, delay: 4}
numerics: {tolerance: 1e-8}
rhythm: {period: 10.7}
pulses:
  - population: I
    route: synapse
    amplitude: 2
    duration: 1
    phases: 8
    spiking: {neurons: {I: 500}, trials: 3, phases: 2, seed: 1}
entrainment:
  population: I
  route: current
  waveform: {kind: pulses, duty: 0.2}
  amplitudes: {from: 0.05, to: 0.1, points: 2}
  ratios: ["1:1", "2:1"]
locking: {links: [{from: I, to: I, J: -1, delay: 1}], delays: [0, 2], simulate: [0]}
noise: {neurons: [500], trials: 4, seed: 2}
sweep: {J: [-60, -1]}
sensitivity: true
format_version: 1
