"""Where a study keeps its files: the scripts' defaults. The rules spell out the same paths."""

# Caches and the jobs' settings, all of which can be deleted between runs.
STATE = ".snakemake/stratawise"
LEDGER = "data/rounds/ledger.jsonl"
ROUND = "data/rounds/{round}"
PLAN, FIELD, ARCHIVE = f"{ROUND}/plan", f"{ROUND}/field", f"{ROUND}/archive"

FRAME_TILE = "results/frame/{tile}.parquet"
MODEL = "results/map/{target}_model.json"
MAP_TILE = "results/map/tiles/{target}/{tile}.parquet"
MAP_RASTERS = ["results/map/{target}_prediction.tif", "results/map/{target}_variance.tif"]
MAP_TABLE = "results/map/{target}.csv"

DESIGN = "results/design"
UNITS, STRATA, GROUND = f"{DESIGN}/units.parquet", f"{DESIGN}/strata.csv", f"{DESIGN}/ground.json"
BOUNDS, SUMMARY, SAMPLE = f"{DESIGN}/bounds.csv", f"{DESIGN}/summary.json", f"{DESIGN}/sample.csv"

REHEARSAL = "results/rehearsal"
TRUTH, SIMULATED_RESULTS = f"{REHEARSAL}/truth.json", f"{REHEARSAL}/field/simulated_results.csv"
REHEARSED_WAVE, SIMULATED_WAVE = (
    f"{REHEARSAL}/wave-2/sample.csv",
    f"{REHEARSAL}/field/simulated_wave_2.csv",
)
ROUND_RESULTS = "results/rounds/{round}"
COMPARE = "results/compare"
COMPARE_STRATA, COMPARE_SURVEYS = (
    f"{COMPARE}/strata/{{run}}.parquet",
    f"{COMPARE}/surveys/{{run}}.parquet",
)


def survey_files(folder: str, *roles: str) -> dict[str, str]:
    """What an estimation writes, by role; by default all of it."""
    roles = roles or ("estimates", "distribution", "observations", "values", "summary")
    return {role: f"{folder}/{role}.{'json' if role == 'summary' else 'csv'}" for role in roles}


def report_files(folder: str) -> dict[str, str]:
    return {"report": f"{folder}/report.html", "figures": f"{folder}/figures"}
