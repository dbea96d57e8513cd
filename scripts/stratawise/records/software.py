"""The versions of the software that made a record."""

from functools import cache
from importlib import metadata
from platform import python_version

from stratawise import __version__

_NUMERICAL_LIBRARIES = (
    "numpy",
    "scipy",
    "pandas",
    "numba",
    "PyKrige",
    "scikit-learn",
    "rasterio",
    "geopandas",
    "pyproj",
    "snakemake",
)
# Those that decide what is read from a field file, besides pandas.
READING_LIBRARIES = (
    "charset-normalizer",
    "openpyxl",
    "pint",
    "pyarrow",
    "pyogrio",
    "python-calamine",
    "shapely",
    "xlrd",
)


@cache
def _version(distribution: str) -> str:
    return metadata.version(distribution)


def software_versions() -> dict[str, str]:
    """Return the versions of stratawise, of Python and of the libraries, by name."""
    libraries = {name: _version(name) for name in _NUMERICAL_LIBRARIES + READING_LIBRARIES}
    return {"stratawise": __version__, "python": python_version(), **libraries}
