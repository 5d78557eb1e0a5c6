# One excitatory population, which bursts at 2.4 Hz as its synapses depress and facilitate.
# Cortes et al. (2013), PNAS 110, 16610-16615, doi:10.1073/pnas.1316071110, with rates in kHz.
populations:
  E:
    I_ext: -1.3
    neuron:
      kind: rate_model
      state:
        R: {start: 0.005, derivative: "(0.0014*log(1 + exp(h/1.4)) - R)/13"}
      rate: R
    synapses:
      direct: {tau: 0}
connections:
  - {from: E, to: E, J: 3070, plasticity: {U: 0.3, tau_rec: 200, tau_fac: 1500}}
