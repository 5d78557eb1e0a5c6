# The paper's network. Times are in ms.
populations:
  E:
    I_ext: 2
    tau_s: 10
    hazard: {kind: exp_recovery, T_ref: 10, tau: 5}
connections:
  - {from: E, to: E, J: 15}

# All that follows is optional.
pulses: # Figure 3J: the paper's pulse, and a tenth of it
  - population: E
    route: synapse
    amplitude: 8
    duration: 0.8
    spiking: {neurons: 5000, trials: 20, phases: 8}
  - {population: E, route: synapse, amplitude: 0.8, duration: 0.8}
sweep: # Figure 3K
  tau: [1, 2, 5, 10, 20]
entrainment: # Figure 5
  population: E
  route: synapse
  waveform: sine
  amplitudes: [0.1, 0.3, 0.5, 0.7]
  ratios: ["1:1", "1:2"]
locking: # Figure 6
  links: [{from: E, to: E, J: 0.1}]
  delays: {from: 0, to: 10.5, points: 211}
  simulate: [0.25, 2.5, 5, 8]
noise: # Figure 7
  neurons: [200, 400, 800]
  trials: 128
sensitivity: true
