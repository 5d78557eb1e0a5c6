# A beta rhythm of 22.7 Hz between the subthalamic nucleus and the external globus pallidus, the
# usual target of deep brain stimulation. The values are illustrative, not fitted.
populations:
  STN:
    I_ext: -0.2
    tau_s: 12
    neuron: {kind: gamma, shape: 2, T_ref: 3, rate: 0.5}
  GPe:
    I_ext: -2.5
    tau_s: 6
    neuron: {kind: gamma, shape: 2, T_ref: 3, rate: 0.5}
connections:
  - {from: STN, to: GPe, J: 60, delay: 6}
  - {from: GPe, to: STN, J: -50, delay: 7}
  - {from: GPe, to: GPe, J: -5, delay: 3}

pulses:
  - {population: STN, route: current, amplitude: 0.05, duration: 1, phases: 8}

closed_loop:
  pulse: {population: STN, route: synapse, amplitude: -0.25, duration: 1}
  spiking: {neurons: 2000, trials: 16, phases: 6, cycles: 20}
  suppression: 0.02

open_loop:
  pulse: {population: STN, route: synapse, amplitude: -10, duration: 0.2}
  amplitudes: {from: 0, to: 4, points: 5}
  frequencies: [15, 20, 25, 45, 80, 130]

coupling: # the loops of both hemispheres
  circuits:
    left: {}
    right: {parameters: {STN.I_ext: -0.21}}
  links:
    - {from: left.STN, to: right.GPe, J: 0.6, delay: 10}
    - {from: right.STN, to: left.GPe, J: 0.3, delay: 10}
  neurons: 5000
