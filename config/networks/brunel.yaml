# Brunel's sparse random network (2000) of integrate-and-fire neurons, in its fast rhythm: g = 6, and
# four times the drive that reaches the threshold. Voltages are in mV. Each neuron hears 1,000
# excitatory cells with jumps of 0.1 mV and 250 inhibitory ones with -0.6 mV, so J = K w tau_m.
# Its Poisson drive of 40 kHz gives I_ext = 40 w tau_m, and sigma² = I_ext w / 2.
populations:
  E: &cells
    I_ext: 80
    neuron: {kind: noisy_lif, tau_m: 20, T_ref: 2, V_reset: 10, threshold: 20, sigma: 2}
    synapses:
      delta: {tau: 0}
  I: *cells
connections:
  - {from: E, to: E, J: 2000, inputs: 1000, delay: 1.5}
  - {from: E, to: I, J: 2000, inputs: 1000, delay: 1.5}
  - {from: I, to: E, J: -3000, inputs: 250, delay: 1.5}
  - {from: I, to: I, J: -3000, inputs: 250, delay: 1.5}

# At Brunel's own 10,000 and 2,500 neurons the phase wanders off within four cycles, mostly by the noise
# of I. So the trials have more of those, a strong pulse, and an early reading. The second pulse is
# weak enough to act linearly.
pulses:
  - population: I
    route: current
    amplitude: 20
    duration: 0.5
    phases: 24
    spiking: {neurons: {E: 10000, I: 15000}, phases: 6, trials: 16, wait: 1}
  - {population: I, route: current, amplitude: 0.2, duration: 0.5, phases: 8}
