# The spike response model with escape noise. Potentials, and so I_ext, are in mV above rest.
populations:
  E:
    I_ext: 22
    tau_s: 3
    hazard:
      kind: spike_response
      T_ref: 4
      reset: 25
      tau: 15
      threshold: 15
      softness: 1
      rate: 1
connections:
  - {from: E, to: E, J: 30, delay: 1}
