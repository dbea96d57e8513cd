"""Where a study keeps its files, relative to its folder. The Snakefile reads this too."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

# Caches, stamps and locks, all of which can be deleted between runs.
STATE = ".snakemake/stratawise"
ROUNDS = "data/rounds"
LEDGER = f"{ROUNDS}/ledger.jsonl"
# Endings of the field files that are read as results.
_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods")
_LAYERS = (".gpkg", ".geojson", ".parquet")

FRAME_TILE = "results/frame/{tile}.parquet"

MODEL = "results/map/{target}_model.json"
MAP_TILE = "results/map/tiles/{target}/{tile}.parquet"
PREDICTION = "results/map/{target}_prediction.tif"
VARIANCE = "results/map/{target}_variance.tif"
MAP_TABLE = "results/map/{target}.csv"

UNITS = "results/design/units.parquet"
STRATA = "results/design/strata.csv"
BOUNDS = "results/design/bounds.csv"
SUMMARY = "results/design/summary.json"
SAMPLE = "results/design/sample.csv"
SAMPLE_LAYER = "results/design/sample.gpkg"
DESIGN = "results/design"

REHEARSAL = "results/rehearsal"
TRUTH = f"{REHEARSAL}/truth.json"
SIMULATED_RESULTS = f"{REHEARSAL}/field/simulated_results.csv"
ROUND_RESULTS = "results/rounds/{round}"

COMPARE = "results/compare"
COMPARE_STRATA = "results/compare/strata/{run}.parquet"
COMPARE_SURVEYS = "results/compare/surveys/{run}.parquet"
COMPARISON = "results/compare/comparison.csv"

# Inside the results of a round or of the rehearsal.
ESTIMATES = "estimates.csv"
OBSERVATIONS = "observations.csv"
DISTRIBUTION = "distribution.csv"
VALUES = "values.csv"
SURVEY = "summary.json"


def survey_files(folder: str) -> list[str]:
    """What an estimation writes."""
    return [f"{folder}/{name}" for name in (ESTIMATES, DISTRIBUTION, OBSERVATIONS, VALUES, SURVEY)]


def report(folder: str) -> str:
    return f"{folder}/report.html"


def figures(folder: str) -> str:
    return f"{folder}/figures"


def is_field_table(name: str, ignore: Sequence[str] = ()) -> bool:
    ignored = any(fnmatchcase(name, pattern) for pattern in ignore)
    return name.lower().endswith(_TABLES + _LAYERS) and not ignored
