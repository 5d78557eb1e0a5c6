site_name: macroprc
theme: {name: readthedocs, highlightjs: false}
validation: {links: {anchors: warn}}
nav:
  - Overview: index.md
  - Concepts: concepts.md
  - Tutorial: tutorial.md
  - Gallery: gallery.md
  - From Brian2 or NEST: importing.md
  - Describing a network: networks.md
  - Neurons with state: neurons.md
  - Integrate-and-fire with noise: noisy.md
  - Rate models and neural masses: rates.md
  - Any neuron, by sampling: sampled.md
  - Designing a stimulation: stimulation.md
  - Coupling unlike circuits: coupling.md
  - Measuring a recording: recordings.md
  - The study: study.md
  - Clusters and environments: clusters.md
  - Provenance: provenance.md
  - Methods: methods.md
  - Errata: errata.md
  - Speed: speed.md
  - Errors and limits: limits.md
  - Extending: extending.md
  - Reference:
      - Network file: reference/network-file.md
      - Study config: reference/config.md
      - Python API: reference/api.md
      - Variables of results: reference/results.md
