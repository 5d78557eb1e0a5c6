# The study. Networks are in config/networks/, a file each. Times are in ms.
# "Chosen" marks a value that the paper does not give.

seed: 0
claimed_networks: [excitatory, ei, conductance_ping, theta, brunel, beta_loop, interneurons] # here a failed claim fails the study
phases_per_job: 24 # a job takes longer to start than a few phases do

figure1:
  network: excitatory
  neurons: 5000
  shown: 100
  bin_width: 0.25 # chosen
  stimulus: # chosen
    - {until: 40, I_ext: -2}
    - {until: 80, I_ext: -1}
    - {until: 120, I_ext: 0}
    - {until: 170, I_ext: 1}
    - {until: 220, I_ext: -2}
  mean_age: 10 # chosen
  age_width: 3 # chosen

figure2:
  network: excitatory
  neurons: 5000
  shown: 100
  tau: 0
  hazard_input: 2
  # The rest is chosen.
  bin_width: 0.5
  hazard_taus: [0, 2, 5, 10]
  hazard_ages: 40
  steady_J: 1
  steady_inputs: {from: -5, to: 1, points: 13}
  steady_duration: 1000
  I_ext_range: [-2, 2]
  J_range: [0, 20]
  asynchronous: {I_ext: -1, J: 5}
  oscillatory: {I_ext: 0, J: 12}
  duration: 4000
  window: 80
  mean_age: 6
  age_width: 4

figure3: # panels J and K show the `pulses` and the `sweep` of the network's file
  network: excitatory
  neurons: 5000
  shown: 100
  pulse: {population: E, route: synapse, amplitude: 3, duration: 5}
  onset: 16 # chosen
  duration: 60 # chosen
  bin_width: 0.1 # chosen

figure4: {network: ei}
figure5: {network: excitatory}
figure6: {network: excitatory}
figure7: {network: excitatory}
figure8: {networks: [conductance_ping, theta]}

figure9:
  network: brunel
  inhibition_range: [4, 8]
  drive_range: [0.75, 4.5]
  neurons: {E: 10000, I: 2500}
  shown: 200
  bin_width: 0.1
  duration: 1000

figure10: {network: beta_loop}
figure11: {network: interneurons, neurons: 5000, shown: 100, bin_width: 0.25}

convergence:
  network: excitatory
  steps: [0.005, 0.01, 0.02, 0.04]
  oldest: 20

deposit:
  name: Macroscopic phase-resetting curves of spiking networks
  description: >-
    The figures of Dumont, Pérez-Cervera and Gutkin (doi:10.1371/journal.pcbi.1010363), numbered
    as in its preprint, regenerated and checked by macroprc, with the netCDF files behind them.
  authors: [] # each a name, or {name: ..., orcid: ..., affiliation: ...}
  license: https://spdx.org/licenses/CC-BY-4.0
  # date: 2030-01-31 # of publication; without it, the day on which the study is finished
