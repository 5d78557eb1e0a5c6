# Slow bursts of several volleys in adapting neurons, as in NEST's example gif_population.
# Voltages are in mV. Its 100 cells hear 30 others and 50 Poisson sources each, whose noise sets off
# bursts far sooner. Here each hears only their mean, and `macroprc import` gives the noisy network.
populations:
  E:
    I_ext: 27.03
    tau_s: 10
    neuron:
      kind: equations
      T_ref: 4
      state:
        V: {reset: -36.7, derivative: (-67 - V - eta1 - eta2 + h)/22.46}
        eta1: {reset: eta1 + 15.32, derivative: -eta1/57.8}
        eta2: {reset: eta2 - 1.865, derivative: -eta2/218.2}
        w1: {reset: w1 + 11.7, derivative: -w1/53.8}
        w2: {reset: w2 + 1.8, derivative: -w2/640}
      rate: 0.001*exp((V + 39.6 - w1 - w2)/1.4)
connections:
  - {from: E, to: E, J: 2432, delay: 1}
