"""How a round's targets are derived, and their values at the soil mass that later rounds set."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from stratawise.analysis.round_analysis import Analysis
from stratawise.config.derivation import Derivation, check_derivations
from stratawise.config.survey import Round
from stratawise.errors import StratawiseError, suggest
from stratawise.fieldwork.observations import DERIVED_COLUMNS, NON_DETECT_SHARES, Observations
from stratawise.measurements.layer_results import profiles_of
from stratawise.measurements.profiles import IncompleteError, Profile
from stratawise.measurements.reference_mass import (
    Cores,
    ReferenceMass,
    reference_masses,
    with_reference_masses,
)
from stratawise.measurements.target_derivation import TargetDerivation
from stratawise.planning.plan import Plan


def derivation_of(plan: Plan, round_settings: Round, notes: list[str]) -> TargetDerivation:
    """Return how the round's targets are derived, and add a note on each late declaration.

    The plan's derivations come first. The round may declare those that the plan left open.
    """
    targets = dict(plan.measured)
    key = f"rounds.{plan.name}.targets"
    for name, declared in round_settings.targets.items():
        if name not in targets:
            hint = suggest(name, targets)
            raise StratawiseError(f'the plan has no target "{name}". {hint}', key=key)
        if targets[name].given(*Derivation.model_fields):
            notes.append(f"{key}.{name} has no effect: the plan fixed how it is derived.")
        else:
            targets[name] = targets[name].model_copy(update=dict(declared))
            notes.append(f"How {name} is derived was declared after the plan was sealed.")
    check_derivations(targets, key)
    return TargetDerivation(targets, to_bedrock=round_settings.short_cores == "bedrock")


def cores_under(values: pd.DataFrame, rule: str) -> Cores:
    """Return each site's results, with its non-detects counted under a rule."""
    counted = values["value"] * np.where(values["non_detect"], NON_DETECT_SHARES[rule], 1)
    return profiles_of(values, counted.to_numpy())


def derivation_in(analysis: Analysis) -> TargetDerivation:
    """Return how the targets of an analysed round were derived."""
    return derivation_of(analysis.plan, analysis.declared, notes=[])


def common_masses(rounds: Sequence[tuple[Analysis, Observations]]) -> dict[str, ReferenceMass]:
    """Return the soil mass that these rounds share, for each stock that follows the densest."""
    return reference_masses(
        (derivation_in(analysis), cores_under(observations.values, "half"))
        for analysis, observations in rounds
    )


def at_reference_masses(
    analysis: Analysis, observations: Observations, masses: Mapping[str, ReferenceMass]
) -> Analysis:
    """Return a round's analysis with its targets derived again, at these soil masses."""
    derivation = with_reference_masses(derivation_in(analysis), masses)
    by_rule = {}
    for rule in NON_DETECT_SHARES:
        cores = cores_under(observations.values, rule)
        by_rule[rule] = [
            _value_or_nan(Profile(derivation, results), target)
            for target in derivation.derived
            for results in cores.values()
        ]
    rows = pd.MultiIndex.from_product(
        [derivation.derived, list(cores)], names=["target", "site_id"]
    )
    derived = pd.DataFrame(by_rule, index=rows).dropna(subset="half").reset_index()
    observations = replace(observations, derived=derived.astype(DERIVED_COLUMNS))
    return replace(analysis, results=observations.site_results(analysis.plan))


def _value_or_nan(profile: Profile, target: str) -> float:
    try:
        return profile.value(target)
    except IncompleteError:
        return np.nan
