"""Write the results of a round or of the rehearsal."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stratawise.fieldwork.analysis import Analysis
from stratawise.files.atomic import write_json
from stratawise.files.results import write_csv
from stratawise.study import layout


def write_results(
    folder: Path,
    analysis: Analysis,
    estimates: pd.DataFrame,
    warnings: list[str],
    provenance: dict[str, Any],
    simulated: bool = False,
) -> None:
    plan, observations = analysis.plan, analysis.observations
    results = {name: analysis.values.get(name, np.nan) for name in plan.targets}
    tables = {
        layout.ESTIMATES: estimates,
        layout.DISTRIBUTION: analysis.distributions(),
        layout.OBSERVATIONS: observations.sites.assign(**results),
        layout.VALUES: observations.values,
    }
    for name, table in tables.items():
        write_csv(folder / name, table.assign(data="simulated") if simulated else table)
    traced = observations.values
    summary = {
        "round": analysis.name,
        "simulated": simulated,
        "provisional": any(map(analysis.is_provisional, analysis.values)) or not analysis.values,
        "selection": plan.selection,
        "crs": plan.geometry.crs,
        "units": plan.targets,
        "confidence": analysis.reporting.confidence,
        "statuses": observations.sites["status"][observations.sites["role"] != "composite"]
        .value_counts()
        .to_dict(),
        "reserves_used": len(observations.sites.query("role == 'reserve' and status != 'unused'")),
        "rules_applied": [
            f"For {name}, {note}"
            for name, sample in analysis.samples.items()
            for note in sample.notes
        ],
        "non_detects": int(traced["non_detect"].sum()),
        "replicates": int(traced.duplicated(["site_id", "target"]).sum()),
        "quality_control": observations.quality_control,
        "warnings": list(dict.fromkeys(plan.manifest["warnings"] + warnings)),
        "plan": plan.manifest,
        "strata": plan.strata.to_dict("records"),
        **provenance,
    }
    write_json(folder / layout.SURVEY, summary)
