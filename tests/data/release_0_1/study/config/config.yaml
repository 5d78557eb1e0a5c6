# Small, but it reaches every script.
figure1:
  network: paper
  neurons: 5000
  shown: 20
  bin_width: 0.5
  stimulus: [{until: 20, I_ext: -2}, {until: 60, I_ext: 1}]
  mean_age: 10
  age_width: 3
figure2:
  network: paper
  neurons: 2000
  shown: 20
  tau: 0
  hazard_input: 2
  bin_width: 1
  hazard_taus: [0, 5]
  hazard_ages: 40
  steady_J: 1
  steady_inputs: [-3, -1]
  steady_duration: 500
  I_ext_range: [-1.2, 0.2]
  J_range: [4, 13]
  asynchronous: {I_ext: -1, J: 5}
  oscillatory: {I_ext: 0, J: 12}
  duration: 2000
  window: 80
  mean_age: 6
  age_width: 2
figure3:
  network: paper
  neurons: 500
  shown: 20
  pulse: {population: E, route: synapse, amplitude: 3, duration: 5}
  onset: 16
  duration: 40
  bin_width: 0.5
convergence: {network: paper, steps: [0.005, 0.02], oldest: 20}
