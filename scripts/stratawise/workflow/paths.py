"""Where a study keeps its files: the scripts' defaults. The rules spell out the same paths."""

# Caches and the jobs' settings, all of which can be deleted between runs.
STATE = ".snakemake/stratawise"

LEDGER = "data/rounds/ledger.jsonl"
ROUND = "data/rounds/{round}"
PLAN = f"{ROUND}/plan"
FIELD = f"{ROUND}/field"
ARCHIVE = f"{ROUND}/archive"

FRAME_TILE = "results/frame/{tile}.parquet"
MODEL = "results/map/{target}_model.json"
MAP_TILE = "results/map/tiles/{target}/{tile}.parquet"
MAP_RASTERS = ["results/map/{target}_prediction.tif", "results/map/{target}_variance.tif"]
MAP_TABLE = "results/map/{target}.csv"

DESIGN = "results/design"
UNITS = f"{DESIGN}/units.parquet"
STRATA = f"{DESIGN}/strata.csv"
STRATA_RASTER = f"{DESIGN}/strata.tif"
STRATA_STYLE = f"{DESIGN}/strata.qml"
STRATA_LAYER = f"{DESIGN}/strata.gpkg"
GROUND = f"{DESIGN}/ground.json"
BOUNDS = f"{DESIGN}/bounds.csv"
SUMMARY = f"{DESIGN}/summary.json"
SAMPLE = f"{DESIGN}/sample.csv"
# The steps to the design of a large frame.
FRAME_RULE = f"{DESIGN}/subsample/rule.parquet"
SUBSAMPLE_STRATA = f"{DESIGN}/subsample/strata.csv"
SUBSAMPLE_SUMMARY = f"{DESIGN}/subsample/summary.json"
UNIT_TILE = f"{DESIGN}/tiles/{{tile}}.parquet"

REHEARSAL = "results/rehearsal"
TRUTH = f"{REHEARSAL}/truth.json"
SIMULATED_RESULTS = f"{REHEARSAL}/field/simulated_results.csv"
# The sample of the rehearsal's second wave, and its simulated results.
REHEARSED_WAVE = f"{REHEARSAL}/wave-2/sample.csv"
SIMULATED_WAVE = f"{REHEARSAL}/field/simulated_wave_2.csv"

ROUND_RESULTS = "results/rounds/{round}"
ANNEX = f"{ROUND_RESULTS}/annex.xlsx"

COMPARE = "results/compare"
COMPARE_STRATA = f"{COMPARE}/strata/{{run}}.parquet"
COMPARE_SURVEYS = f"{COMPARE}/surveys/{{run}}.parquet"

# What the estimation of a round or a rehearsal writes, by role.
_SURVEY_FILES = {
    "estimates": "estimates.csv",
    "distribution": "distribution.csv",
    "observations": "observations.csv",
    "values": "values.csv",
    "summary": "summary.json",
}


def survey_files(folder: str, *roles: str) -> dict[str, str]:
    """Return the paths of a survey's results in a folder, by role. With no roles, return all."""
    return {role: f"{folder}/{_SURVEY_FILES[role]}" for role in roles or _SURVEY_FILES}


def report_files(folder: str) -> dict[str, str]:
    """Return the paths of a report's page and of its folder of figures, by role."""
    return {"report": f"{folder}/report.html", "figures": f"{folder}/figures"}
