# Wired networks that both macroprc and a peer simulate.

# After Brunel and Wang (2003), with values as they are recalled. Conductances are in leaks of 20 nS.
brunel_wang:
  sources: {outside: {rate: 15 Hz}}
  populations:
    I:
      size: 4000
      I_ext: 0
      neuron: {kind: noisy_lif, tau_m: 10, T_ref: 1, V_rest: -70, V_reset: -59, threshold: -52, sigma: 0}
      synapses:
        AMPA: {tau: 2, tau_rise: 0.5, reversal: 0}
        GABA: {tau: 5, tau_rise: 0.5, reversal: -70}
  connections:
    - {from: outside, to: I, synapse: AMPA, J: 160, inputs: 800}
    - {from: I, to: I, synapse: GABA, J: 400, inputs: 200, delay: 1}

adex:
  populations:
    E:
      size: 8000
      I_ext: 900
      I_noise: 400
      neuron: {kind: adex, T_ref: 2, threshold: -40, b: 20, tau_w: 50}
      synapses:
        GABA: {tau: 6, reversal: -80}
    I:
      size: 2000
      I_ext: 400
      I_noise: 400
      neuron: {kind: adex, T_ref: 2, threshold: -40, a: 0, b: 0, tau_w: 50}
      synapses:
        AMPA: {tau: 3, reversal: 0}
  connections:
    - {from: E, to: I, J: 500, inputs: 400, delay: 1}
    - {from: I, to: E, J: 1000, inputs: 100, delay: 1}

# NEST's brunel_alpha_nest, with g = 6 and twice the drive. A spike's area is 20.68 pA e tau R.
brunel_alpha:
  sources: {outside: {rate: 35.578 Hz}}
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
    - {from: I, to: E, J: -3372.84, inputs: 250, delay: 1.5}
    - {from: I, to: I, J: -3372.84, inputs: 250, delay: 1.5}
