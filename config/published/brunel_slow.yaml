# Brunel's (2000) sparse network in its slow rhythm.
# J Comput Neurosci 8, 183-208. g is the inhibition, and nu the drive over that which reaches the
# threshold. Jumps are of 0.1 mV, so J = K w tau_m. `brunel` is its fast rhythm.
# Unlike the paper's simulations, a PRC is that of infinitely many neurons.
shared: {g: 4.5, nu: 0.9}
sources:
  outside: {rate: 0.01*nu}
populations:
  E: &cells
    size: 10000
    I_ext: 0
    neuron: {kind: noisy_lif, tau_m: 20, T_ref: 2, V_reset: 10, threshold: 20, sigma: 0}
    synapses:
      delta: {tau: 0}
  I: {<<: *cells, size: 2500}
connections:
  - {from: outside, to: E, J: 2000, inputs: 1000}
  - {from: outside, to: I, J: 2000, inputs: 1000}
  - {from: E, to: E, J: 2000, inputs: 1000, delay: 1.5}
  - {from: E, to: I, J: 2000, inputs: 1000, delay: 1.5}
  - {from: I, to: E, J: -500*g, inputs: 250, delay: 1.5}
  - {from: I, to: I, J: -500*g, inputs: 250, delay: 1.5}
