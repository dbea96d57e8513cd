"""Send the simulated lab results through the real reader and estimators."""

from pathlib import Path

from stratawise.config.derivation import Derivation
from stratawise.config.stages import RehearsalSettings
from stratawise.config.survey import FieldFiles, Round
from stratawise.fieldwork.composites import analyse
from stratawise.fieldwork.findings import Findings
from stratawise.fieldwork.observations import ingest
from stratawise.files.atomic import read_json
from stratawise.files.results import csv_bytes, read_csv
from stratawise.frame.stored import StoredFrame
from stratawise.frame.variables import WHOLE_AREA
from stratawise.planning.draft import Draft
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
    results: Path,
    truth: Path,
    estimates: Path,
    distribution: Path,
    observations: Path,
    values: Path,
    summary: Path,
) -> None:
    """`design` is the design's summary, and `summary` that of the rehearsal."""
    draft, known = Draft.read(units, strata, ground), read_json(truth)
    plan = draft.plan(
        settings, StoredFrame.open(frame), read_csv(sample), "rehearsal", read_json(design)
    )
    protocol = plan.manifest["protocol"]
    # The simulation gives the targets themselves, and not what they are derived from.
    protocol["targets"] = {
        name: {
            key: value
            for key, value in protocol["targets"][name].items()
            if key not in Derivation.model_fields
        }
        for name in settings.modelled
    }
    seen = ingest(
        plan,
        {results.name: results},
        results.parent,
        FieldFiles(missing=[], negatives="real"),
        Round(),
    )
    analysis = analyse(plan, seen, Round(), settings.reporting)
    table = analysis.estimates()
    is_mean = (table["statistic"] == "mean") & (table["domain"] == WHOLE_AREA)
    table = table.assign(
        true_value=table["target"].map(known["means"]).where(is_mean), data="simulated"
    )
    findings = Findings(
        analysis, csv_bytes(table), analysis.warnings(), {"truth": known}, simulated=True
    )
    findings.write(estimates, distribution, observations, values, summary)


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
        "results": paths.SIMULATED_RESULTS,
        "truth": paths.TRUTH,
        **paths.survey_files(paths.REHEARSAL),
    },
)

if __name__ == "__main__":
    script()
