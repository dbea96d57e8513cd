"""Send the simulated lab results through the real reader and estimators."""

from pathlib import Path

from stratawise.analysis.estimate_tables import estimates_table
from stratawise.config.derivation import share_name
from stratawise.config.precision import WHOLE_AREA
from stratawise.config.stages import RehearsalSettings
from stratawise.fieldwork.round_results import RoundResults
from stratawise.fieldwork.round_warnings import round_warnings
from stratawise.fieldwork.simulated_round import (
    rehearsal_plan,
    simulated_analysis,
    simulated_observations,
)
from stratawise.files.atomic import read_json
from stratawise.files.results import csv_bytes, read_csv
from stratawise.frame.stored import StoredFrame
from stratawise.planning.design_summary import DesignSummary
from stratawise.planning.draft import Draft
from stratawise.records.survey_summary import TrueMeans
from stratawise.workflow import paths
from stratawise.workflow.script import Script
from stratawise.workflow.study import Study


def estimate_rehearsal(
    settings: RehearsalSettings,
    frame: list[Path],
    units: Path,
    strata: Path,
    ground: Path,
    design: Path,
    sample: Path,
    wave: list[Path],
    results: list[Path],
    truth: Path,
    estimates: Path,
    distribution: Path,
    observations: Path,
    values: Path,
    summary: Path,
) -> None:
    """Write the rehearsal's results. `design` is the design's summary.

    `wave` is the sample of a second wave, if one is planned. `results` has each wave's lab file.
    """
    draft = Draft.read(units, strata, ground)
    samples = [read_csv(path) for path in (sample, *wave)]
    plan = rehearsal_plan(
        draft, settings, StoredFrame.open(frame), samples, DesignSummary.read(design)
    )
    observed = simulated_observations(plan, results)
    analysis = simulated_analysis(plan, observed, settings.reporting)

    simulated_truth = TrueMeans.model_validate(read_json(truth))
    table = estimates_table(analysis)
    is_share = table["statistic"].str.startswith("share_of_")
    labels = table["statistic"].str.removeprefix("share_of_")
    names = table["target"].mask(is_share, list(map(share_name, table["target"], labels)))
    is_whole_mean = ((table["statistic"] == "mean") | is_share) & (table["domain"] == WHOLE_AREA)
    true_values = names.map(simulated_truth.means).where(is_whole_mean)
    table = table.assign(true_value=true_values, data="simulated")
    rehearsal = RoundResults(
        analysis,
        observed,
        csv_bytes(table),
        round_warnings(analysis, observed),
        provenance={"truth": simulated_truth},
        simulated=True,
    )
    rehearsal.write(estimates, distribution, observations, values, summary)


script = Script(
    estimate_rehearsal,
    "Estimating the rehearsal",
    {
        "frame": Study.frame,
        "units": paths.UNITS,
        "strata": paths.STRATA,
        "ground": paths.GROUND,
        "design": paths.SUMMARY,
        "sample": paths.SAMPLE,
        "wave": Study.rehearsed_wave,
        "results": Study.simulated_results,
        "truth": paths.TRUTH,
        **paths.survey_files(paths.REHEARSAL),
    },
)

if __name__ == "__main__":
    script()
