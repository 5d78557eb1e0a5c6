# Brunel's network with NEST's alpha currents, g = 12 and four times the usual drive.
# A spike's area is 20.68 pA e tau R.
sources: {outside: {rate: 71.156 Hz}}
populations:
  E: &cells
    size: 10000
    I_ext: 0
    neuron: {kind: noisy_lif, tau_m: 20, T_ref: 2, V_reset: 0, threshold: 20, sigma: 0}
    synapses:
      alpha: {tau: 0.5, tau_rise: 0.5}
  I: {<<: *cells, size: 2500}
connections:
  - {from: outside, to: E, J: 2248.56, inputs: 1000}
  - {from: outside, to: I, J: 2248.56, inputs: 1000}
  - {from: E, to: E, J: 2248.56, inputs: 1000, delay: 1.5}
  - {from: E, to: I, J: 2248.56, inputs: 1000, delay: 1.5}
  - {from: I, to: E, J: -6745.68, inputs: 250, delay: 1.5}
  - {from: I, to: I, J: -6745.68, inputs: 250, delay: 1.5}
