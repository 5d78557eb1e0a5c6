# The jobs that compute. `./run python tools/refresh_pins.py` rewrites the pin file beside this one.
channels:
  - conda-forge
dependencies:
  - python=3.11
  - netcdf4>=1.7
  - numba>=0.61
  - numpy>=2.0
  - pandas>=2.2
  - pydantic>=2.9
  - pyyaml>=6.0
  - scipy>=1.14
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - xarray>=2025.1
