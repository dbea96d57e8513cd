"""Simulate lab results for the draft sample."""

from pathlib import Path

from stratawise.config.stages import SimulatedFieldSettings
from stratawise.files.atomic import write_json
from stratawise.files.results import read_csv, write_csv
from stratawise.models.saved_maps import SavedMaps
from stratawise.simulation.rehearsal import simulated_results
from stratawise.workflow import paths
from stratawise.workflow.script import Script
from stratawise.workflow.study import Study


def simulate_field(
    settings: SimulatedFieldSettings,
    frame: list[Path],
    models: list[Path],
    maps: list[Path],
    sample: Path,
    results: Path,
    truth: Path,
) -> None:
    """`results` is a lab file, and `truth` has the simulated population's means."""
    population = SavedMaps.open(frame, models, maps).population(settings.targets)
    table, means = simulated_results(population, read_csv(sample), settings.seed)
    write_csv(results, table)
    write_json(truth, means)


script = Script(
    simulate_field,
    "Simulating lab results",
    {
        "frame": Study.frame,
        "models": Study.models,
        "maps": Study.maps,
        "sample": paths.SAMPLE,
        "results": paths.SIMULATED_RESULTS,
        "truth": paths.TRUTH,
    },
)

if __name__ == "__main__":
    script()
