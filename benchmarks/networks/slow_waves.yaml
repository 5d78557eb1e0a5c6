# Slow waves of adapting exponential neurons.
populations:
  E:
    I_ext: 16
    I_noise: 25.2982
    neuron:
      kind: equations
      T_ref: 2
      threshold: -40
      state:
        V: {reset: -70, derivative: "(-65 - V + 1.5*exp((V + 50)/1.5) - w + h)/20"}
        w: {start: 0, reset: w + 2, derivative: "(0.3*(V + 65) - w)/150"}
    synapses:
      AMPA: {tau: 5}
connections:
  - {from: E, to: E, J: 600, delay: 2}
