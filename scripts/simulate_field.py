"""Simulate lab results for the draft sample."""

from pathlib import Path

from stratawise.config.stages import SimulatedFieldSettings
from stratawise.files.atomic import write_json
from stratawise.files.results import write_csv
from stratawise.frame.unit_file import site_rows
from stratawise.models.saved_maps import SavedMaps
from stratawise.planning.draft import Draft
from stratawise.planning.rehearsed_kinds import SimulatedClasses, with_ratio_parts
from stratawise.planning.subsample import even_subsample
from stratawise.simulation.rehearsal import simulated_results
from stratawise.simulation.second_phase import with_sensor_readings
from stratawise.workflow import paths
from stratawise.workflow.script import Script
from stratawise.workflow.study import Study


def simulate_field(
    settings: SimulatedFieldSettings,
    frame: list[Path],
    models: list[Path],
    maps: list[Path],
    units: Path,
    strata: Path,
    ground: Path,
    results: Path,
    truth: Path,
) -> None:
    """Write a simulated lab file, `results`, and the simulated population's means, `truth`.

    The draft sample is drawn here once more, so that this job need not wait for it.
    """
    draft = Draft.read(units, strata, ground)
    sites = draft.draw(settings)
    saved = even_subsample(SavedMaps.open(frame, models, maps), site_rows(draft.units, sites))
    population = saved.population(settings.targets)
    lab_file, true_means = simulated_results(population, sites, settings.seed)
    lab_file = with_sensor_readings(lab_file, sites, draft.strata, settings.targets, settings.seed)
    lab_file = with_ratio_parts(lab_file, settings.targets)
    classes = SimulatedClasses.draw(population, saved, settings.targets, settings.seed)
    true_means["means"].update(classes.true_shares())
    write_csv(results, classes.added_to(lab_file, sites))
    write_json(truth, true_means)


script = Script(
    simulate_field,
    "Simulating lab results",
    {
        "frame": Study.frame,
        "models": Study.models,
        "maps": Study.maps,
        "units": paths.UNITS,
        "strata": paths.STRATA,
        "ground": paths.GROUND,
        "results": paths.SIMULATED_RESULTS,
        "truth": paths.TRUTH,
    },
)

if __name__ == "__main__":
    script()
