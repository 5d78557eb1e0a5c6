# Brunel and Hakim's (1999) fast rhythm of slowly firing inhibitory cells.
# Neural Comput 11, 1621-1671. sigma is their 1 mV over the root of 2, and jumps are of -0.1 mV.
# Every cell has 1,000 inputs here, and in the paper that many on average.
populations:
  I:
    size: 5000
    I_ext: 25
    neuron: {kind: noisy_lif, tau_m: 20, T_ref: 2, V_reset: 10, threshold: 20, sigma: 0.7071068}
    synapses:
      delta: {tau: 0}
connections:
  - {from: I, to: I, J: -2000, inputs: 1000, delay: 2}
