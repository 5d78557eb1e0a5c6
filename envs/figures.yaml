# The jobs that only read results. `./run python tools/refresh_pins.py` rewrites the pin file.
channels:
  - conda-forge
dependencies:
  - python=3.11
  - charset-normalizer>=3.4
  - lazy-loader>=0.4
  - matplotlib-base>=3.9
  - netcdf4>=1.7.2
  - numpy>=2.4.5
  - platformdirs>=4.3
  - pydantic>=2.9
  - pyyaml>=6.0.3
  - rocrate>=0.15
  - xarray>=2025.1
