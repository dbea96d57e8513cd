"""The draft sample and its simulated lab files, taken for a round."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import pandas as pd

from stratawise.analysis.composites import analyse
from stratawise.analysis.round_analysis import Analysis
from stratawise.config.derivation import Derivation
from stratawise.config.stages import PlanSettings
from stratawise.config.survey import FieldFiles, Reporting, Round
from stratawise.fieldwork.ingestion import ingest
from stratawise.fieldwork.observations import Observations
from stratawise.frame.stored import StoredFrame
from stratawise.planning.design_summary import DesignSummary
from stratawise.planning.draft import Draft, site_variables
from stratawise.planning.plan import Plan
from stratawise.planning.rehearsed_kinds import rehearsed_parts
from stratawise.records.manifest import WaveTerms


def rehearsal_plan(
    draft: Draft,
    settings: PlanSettings,
    frame: StoredFrame,
    samples: list[pd.DataFrame],
    design: DesignSummary,
) -> Plan:
    """Return the plan that sealing the draft would give. `samples` has the sites of each wave."""
    first_sample, *later_samples = samples
    plan = draft.plan(settings, frame, first_sample, "rehearsal", design)
    rehearsed = [name for name, target in settings.targets.items() if target.is_rehearsed]
    plan = _with_measured_targets(plan, rehearsed)
    waves = []
    for sites in later_samples:
        if sites.empty:
            continue
        counts = sites["stratum"][sites["role"] == "primary"].value_counts()
        n = counts.reindex(plan.strata.names, fill_value=0).tolist()
        terms = WaveTerms(number=2, seed=settings.seed, n=n, planned=True)
        waves.append(plan.wave(terms, sites, site_variables(draft.units, sites, frame)))
    return plan.with_waves(waves)


def _with_measured_targets(plan: Plan, names: Iterable[str]) -> Plan:
    """Return the plan with these targets alone, as if the lab measured each of them directly.

    A simulation gives the targets themselves, and not what they are derived from.
    """
    protocol = plan.manifest.protocol
    targets = {}
    for name in names:
        settings = protocol.targets[name].items()
        targets[name] = {
            key: value for key, value in settings if key not in Derivation.model_fields
        }
        if plan.stated_targets[name].ratio:
            targets[name]["ratio"] = rehearsed_parts(name)
    return replace(
        plan, manifest=plan.manifest.with_keys(protocol=protocol.with_keys(targets=targets))
    )


def simulated_observations(plan: Plan, results: list[Path]) -> Observations:
    """Return what the real reader makes of the simulated lab files, of which each wave has one."""
    wave_count = 1 + len(plan.waves)
    files = {path.name: path for path in results[:wave_count]}
    settings = FieldFiles(missing=[], negatives="real")
    # A model may well simulate what no soil can hold.
    declared = Round(confirmed={name: ["*"] for name in plan.targets})
    return ingest(plan, files, results[0].parent, settings, declared)


def simulated_analysis(plan: Plan, observations: Observations, reporting: Reporting) -> Analysis:
    """Return the analysis of a round about which nothing is declared."""
    return analyse(plan, observations.site_results(plan), Round(), reporting, plan.methods)
