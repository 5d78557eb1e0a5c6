# A cortical column of four layers, which rests: Potjans and Diesmann (2014), as fitted by Schwalger,
# Deger and Gerstner (2017). With p the chance of a connection and N the senders, J is 1.756 p N,
# times -4 from an inhibitory population, and times 2 from L4e to L23e.
x-shared: &shared
  tau_s: 0.5
  neuron: {kind: lif, tau_m: 10, T_ref: 2, V_reset: 0, threshold: 15, softness: 5, rate: 10 Hz}
populations:
  L23e: {<<: *shared, I_ext: 19.149} # N = 20683
  L23i: {<<: *shared, I_ext: 20.362} # N = 5834
  L4e: {<<: *shared, I_ext: 30.805} # N = 21915
  L4i: {<<: *shared, I_ext: 28.069} # N = 5479
  L5e: {<<: *shared, I_ext: 29.437} # N = 4850
  L5i: {<<: *shared, I_ext: 29.330} # N = 1065
  L6e: {<<: *shared, I_ext: 34.932} # N = 14395
  L6i: {<<: *shared, I_ext: 32.081} # N = 2948
connections:
  - {from: L23e, to: L23e, J: 3664.62, delay: 1.5}
  - {from: L23i, to: L23e, J: -6921.19, delay: 1.5}
  - {from: L4e, to: L23e, J: 3363.39, delay: 1.5}
  - {from: L4i, to: L23e, J: -3148.03, delay: 1.5}
  - {from: L5e, to: L23e, J: 275.086, delay: 1.5}
  - {from: L6e, to: L23e, J: 192.11, delay: 1.5}
  - {from: L23e, to: L23i, J: 4888.58, delay: 1.5}
  - {from: L23i, to: L23i, J: -5618.09, delay: 1.5}
  - {from: L4e, to: L23i, J: 1216.05, delay: 1.5}
  - {from: L4i, to: L23i, J: -1981.95, delay: 1.5}
  - {from: L5e, to: L23i, J: 643.003, delay: 1.5}
  - {from: L6e, to: L23i, J: 106.166, delay: 1.5}
  - {from: L23e, to: L4e, J: 279.659, delay: 1.5}
  - {from: L23i, to: L4e, J: -241.77, delay: 1.5}
  - {from: L4e, to: L4e, J: 1912.59, delay: 1.5}
  - {from: L4i, to: L4e, J: -5195.41, delay: 1.5}
  - {from: L5e, to: L4e, J: 57.0612, delay: 1.5}
  - {from: L5i, to: L4e, J: -2.24417, delay: 1.5}
  - {from: L6e, to: L4e, J: 1145.08, delay: 1.5}
  - {from: L23e, to: L4i, J: 2509.67, delay: 1.5}
  - {from: L23i, to: L4i, J: -118.836, delay: 1.5}
  - {from: L4e, to: L4i, J: 3055.53, delay: 1.5}
  - {from: L4i, to: L4i, J: -6145.97, delay: 1.5}
  - {from: L5e, to: L4i, J: 28.1048, delay: 1.5}
  - {from: L6e, to: L4i, J: 2671.84, delay: 1.5}
  - {from: L23e, to: L5e, J: 3646.46, delay: 1.5}
  - {from: L23i, to: L5e, J: -2548.83, delay: 1.5}
  - {from: L4e, to: L5e, J: 1943.38, delay: 1.5}
  - {from: L4i, to: L5e, J: -219.362, delay: 1.5}
  - {from: L5e, to: L5e, J: 707.729, delay: 1.5}
  - {from: L5i, to: L5e, J: -2787.26, delay: 1.5}
  - {from: L6e, to: L5e, J: 515.663, delay: 1.5}
  - {from: L23e, to: L5i, J: 1990.3, delay: 1.5}
  - {from: L23i, to: L5i, J: -1102.31, delay: 1.5}
  - {from: L4e, to: L5i, J: 989.006, delay: 1.5}
  - {from: L4i, to: L5i, J: -84.6659, delay: 1.5}
  - {from: L5e, to: L5i, J: 510.996, delay: 1.5}
  - {from: L5i, to: L5i, J: -2362.36, delay: 1.5}
  - {from: L6e, to: L5i, J: 217.388, delay: 1.5}
  - {from: L23e, to: L6e, J: 566.582, delay: 1.5}
  - {from: L23i, to: L6e, J: -270.455, delay: 1.5}
  - {from: L4e, to: L6e, J: 811.986, delay: 1.5}
  - {from: L4i, to: L6e, J: -638.843, delay: 1.5}
  - {from: L5e, to: L6e, J: 487.15, delay: 1.5}
  - {from: L5i, to: L6e, J: -147.367, delay: 1.5}
  - {from: L6e, to: L6e, J: 1000.99, delay: 1.5}
  - {from: L6i, to: L6e, J: -4663.16, delay: 1.5}
  - {from: L23e, to: L6i, J: 1322.02, delay: 1.5}
  - {from: L23i, to: L6i, J: -40.978, delay: 1.5}
  - {from: L4e, to: L6i, J: 130.841, delay: 1.5}
  - {from: L4i, to: L6i, J: -19.2422, delay: 1.5}
  - {from: L5e, to: L6i, J: 235.91, delay: 1.5}
  - {from: L5i, to: L6i, J: -59.8445, delay: 1.5}
  - {from: L6e, to: L6i, J: 1663.27, delay: 1.5}
  - {from: L6i, to: L6i, J: -2987.98, delay: 1.5}
