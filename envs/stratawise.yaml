# The same dependencies as in pyproject.toml; a test keeps them in step.
name: stratawise
channels:
  - conda-forge
  - bioconda
  - nodefaults
dependencies:
  - python>=3.11
  - affine>=3.0
  - charset-normalizer>=3.4
  - filelock>=3.16
  - geopandas>=1.1
  - jinja2>=3.1
  - matplotlib>=3.10
  - numba>=0.61
  - numpy>=2.2
  - openpyxl>=3.1
  - pandas>=3.1
  - pint>=0.24
  - plotly>=6.0
  - psutil>=6.0
  - pyarrow>=19.0.1
  - pydantic>=2.11
  - pykrige>=1.7.3,<1.8
  - pyogrio>=0.11
  - pyproj>=3.7
  - python-calamine>=0.4
  - pyyaml>=6.0
  - rasterio>=1.4
  - scikit-learn>=1.6
  - scipy>=1.15
  - shapely>=2.1
  - snakemake>=9.27,<10
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - xlrd>=2.0
