"""Apply the rule for a second wave to the simulated results, and simulate that wave too."""

from pathlib import Path

import pandas as pd

from stratawise.analysis.extension import next_wave_terms
from stratawise.analysis.measured_change import ChangesSince
from stratawise.config.stages import PlanSettings
from stratawise.config.survey import Reporting
from stratawise.fieldwork.simulated_round import (
    rehearsal_plan,
    simulated_analysis,
    simulated_observations,
)
from stratawise.files.results import read_csv, write_csv
from stratawise.frame.unit_file import site_rows
from stratawise.models.saved_maps import SavedMaps
from stratawise.planning.design_summary import DesignSummary
from stratawise.planning.draft import Draft
from stratawise.planning.rehearsed_kinds import SimulatedClasses, with_ratio_parts
from stratawise.planning.subsample import even_subsample
from stratawise.simulation.rehearsal import later_results
from stratawise.workflow import paths
from stratawise.workflow.script import Script
from stratawise.workflow.study import Study


def simulate_wave(
    settings: PlanSettings,
    frame: list[Path],
    models: list[Path],
    maps: list[Path],
    units: Path,
    strata: Path,
    ground: Path,
    design: Path,
    sample: Path,
    first: Path,
    wave: Path,
    results: Path,
) -> None:
    """Write the sites of the second `wave`, and their simulated lab file, `results`.

    `first` is the first wave's lab file. If it meets the limits, the outputs have no rows.
    """
    saved = SavedMaps.open(frame, models, maps)
    first_sites = read_csv(sample)
    draft = Draft.read(units, strata, ground)
    plan = rehearsal_plan(draft, settings, saved.frame, [first_sites], DesignSummary.read(design))
    analysis = simulated_analysis(plan, simulated_observations(plan, [first]), Reporting())
    terms = next_wave_terms(analysis, ChangesSince({}), settings.seed, None)
    second_sites = plan.later_samples([terms])[0] if terms else first_sites[:0]
    write_csv(wave, second_sites)

    rows = site_rows(draft.units, pd.concat([first_sites, second_sites]))
    saved = even_subsample(saved, rows)
    population = saved.population(settings.targets)
    lab_file = later_results(population, first_sites, second_sites, settings.seed)
    lab_file = with_ratio_parts(lab_file, settings.targets)
    classes = SimulatedClasses.draw(population, saved, settings.targets, settings.seed)
    write_csv(results, classes.added_to(lab_file, second_sites))


script = Script(
    simulate_wave,
    "Simulating the second wave",
    {
        "frame": Study.frame,
        "models": Study.models,
        "maps": Study.maps,
        "units": paths.UNITS,
        "strata": paths.STRATA,
        "ground": paths.GROUND,
        "design": paths.SUMMARY,
        "sample": paths.SAMPLE,
        "first": paths.SIMULATED_RESULTS,
        "wave": paths.REHEARSED_WAVE,
        "results": paths.SIMULATED_WAVE,
    },
)

if __name__ == "__main__":
    script()
