# Beta at 20.6 Hz between the subthalamic nucleus and the globus pallidus, in Parkinson's disease.
# Nevado Holgado, Terry and Bogacz (2010), J Neurosci 30, 12340-12352,
# doi:10.1523/JNEUROSCI.0817-10.2010. I_ext is their input from the cortex or the striatum.
x-state: &state
  R: {start: 0.017, derivative: "(M/(1 + (M - B)/B*exp(-4*h/M)) - R)/tau"}
populations:
  STN:
    I_ext: 0.2484
    neuron: {kind: rate_model, state: *state, rate: R, parameters: {tau: 6, M: 0.3, B: 0.017}}
    synapses:
      direct: {tau: 0}
  GPe:
    I_ext: -0.2788
    neuron: {kind: rate_model, state: *state, rate: R, parameters: {tau: 14, M: 0.4, B: 0.075}}
    synapses:
      direct: {tau: 0}
connections:
  - {from: GPe, to: STN, J: -10.7, delay: 6}
  - {from: STN, to: GPe, J: 20, delay: 6}
  - {from: GPe, to: GPe, J: -12.3, delay: 4}
