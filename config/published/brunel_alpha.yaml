# Brunel's network with alpha currents, at rest, as in NEST's example brunel_alpha_nest.
# A spike's current peaks at 20.68 pA, so its area is that times e, 0.5 ms and tau_m / C_m.
# With g = 6 and nu = 8 it has a rhythm.
shared: {g: 5, nu: 2}
sources:
  outside: {rate: 0.0088945*nu}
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
  - {from: I, to: E, J: -562.14*g, inputs: 250, delay: 1.5}
  - {from: I, to: I, J: -562.14*g, inputs: 250, delay: 1.5}
