# conda env create --file environment.yml
# pyproject.toml is the one list of dependencies; conda supplies Python and the compiled ones.
name: areaframe
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - dask
  - dask-jobqueue
  - distributed
  - geopandas
  - numba
  - pyarrow
  - pyogrio
  - rasterio
  - scikit-learn
  - xarray
  - pip
  - pip:
      - --editable .
