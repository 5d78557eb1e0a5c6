# The jobs that compute. `./run python tools/refresh_pins.py` rewrites the pin file beside this one.
channels:
  - conda-forge
dependencies:
  - python=3.11
  - charset-normalizer>=3.4
  - lazy-loader>=0.4
  - llvmlite>=0.46
  - netcdf4>=1.7.2
  - numba>=0.64,<0.69
  - numpy>=2.4.5
  - pandas>=2.3.3
  - platformdirs>=4.3
  - pydantic>=2.9
  - pyyaml>=6.0.3
  - scipy>=1.15
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - xarray>=2025.1
