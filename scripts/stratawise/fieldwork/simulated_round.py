"""The draft sample and its simulated lab files, taken for a round."""

from pathlib import Path
from typing import Any

import pandas as pd

from stratawise.config.derivation import Derivation
from stratawise.config.stages import PlanSettings
from stratawise.config.survey import FieldFiles, Reporting, Round
from stratawise.fieldwork.analysis import Analysis
from stratawise.fieldwork.composites import analyse
from stratawise.fieldwork.ingestion import ingest
from stratawise.frame.stored import StoredFrame
from stratawise.planning.draft import Draft, site_variables
from stratawise.planning.plan import Plan


def rehearsal_plan(
    draft: Draft,
    settings: PlanSettings,
    frame: StoredFrame,
    samples: list[pd.DataFrame],
    design: dict[str, Any],
) -> Plan:
    """`samples` has the sites of each wave."""
    plan = draft.plan(settings, frame, samples[0], "rehearsal", design)
    protocol = plan.manifest["protocol"]
    # The simulation gives the targets themselves, and not what they are derived from.
    protocol["targets"] = {
        name: {
            k: v for k, v in protocol["targets"][name].items() if k not in Derivation.model_fields
        }
        for name in settings.modelled
    }
    waves = []
    for sites in (sites for sites in samples[1:] if len(sites)):
        n = sites["stratum"][sites["role"] == "primary"].value_counts()
        record = {"number": 2, "seed": settings.seed, "planned": True}
        record["n"] = n.reindex(plan.strata.names, fill_value=0).tolist()
        waves.append(plan.wave(record, sites, site_variables(draft.units, sites, frame)))
    return plan.with_waves(waves)


def simulated_analysis(plan: Plan, results: list[Path], reporting: Reporting) -> Analysis:
    files = {path.name: path for path in results[: 1 + len(plan.waves)]}
    seen = ingest(plan, files, results[0].parent, FieldFiles(missing=[], negatives="real"), Round())
    return analyse(plan, seen, Round(), reporting)
