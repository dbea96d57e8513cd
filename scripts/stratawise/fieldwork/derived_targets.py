"""The targets of a round that are made from layers or from other analytes."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from stratawise.config.derivation import Derivation, check_derivations
from stratawise.config.survey import Round
from stratawise.errors import StratawiseError, listing, setting, suggest
from stratawise.fieldwork.field_files import FieldRecords
from stratawise.fieldwork.observations import DERIVED_COLUMNS, NON_DETECT_SHARES
from stratawise.measurements.profiles import IncompleteError, Profile, implausible, profiles_of
from stratawise.measurements.target_derivation import TargetDerivation
from stratawise.planning.plan import Plan


def derivation_of(plan: Plan, declared: Round, notes: list[str]) -> TargetDerivation:
    """The plan's derivations come first; the round may declare those that it left open."""
    targets, key = dict(plan.measured), f"rounds.{plan.name}.targets"
    for name, own in declared.targets.items():
        if name not in targets:
            raise StratawiseError(
                f'the plan has no target "{name}". {suggest(name, targets)}', key=key
            )
        if targets[name].given(*Derivation.model_fields):
            notes.append(f"{key}.{name} has no effect: the plan fixed how it is derived.")
        else:
            targets[name] = targets[name].model_copy(update=dict(own))
            notes.append(f"How {name} is derived was declared after the plan was sealed.")
    check_derivations(targets, key)
    return TargetDerivation(targets, declared.short_cores == "bedrock")


def derive(
    recipe: TargetDerivation, values: pd.DataFrame, found: FieldRecords, round_name: str
) -> tuple[pd.DataFrame, list[str]]:
    """Each site's values under each rule for non-detects, and the targets that each row is used
    for.
    """
    _check_layers(recipe, values, found, round_name)
    for k, text in implausible(recipe, values):
        advice = f"If it is in another unit, say so in `field.units_of.{values['target'][k]}`."
        found.problems.append(found.error(values.iloc[k], f"{text}. {advice}"))
    uses: list[list[str]] = [
        [name] if name in recipe.targets and name not in recipe.derived else []
        for name in values["target"]
    ]
    rows: list[dict[str, Any]] = []
    remarks: dict[str, list[str]] = defaultdict(list)
    spans: dict[str, set[Any]] = defaultdict(set)
    below = values["non_detect"].to_numpy()
    sites = {
        rule: profiles_of(values, (values["value"] * np.where(below, share, 1)).to_numpy())
        for rule, share in (NON_DETECT_SHARES.items() if recipe.derived else ())
    }
    for name in recipe.derived:
        lacking = []
        for site, results in sites["half"].items():
            try:
                row = dict.fromkeys(
                    NON_DETECT_SHARES, (profile := Profile(recipe, results)).value(name)
                )
            except IncompleteError as error:
                if error.kind == "conflict":
                    advice = (
                        "Choose the rows that hold with `field.keep`, or give their `field.depth`."
                    )
                    found.problems.append(
                        found.error(
                            values.iloc[error.row or 0], f'at site "{site}", {error.text}. {advice}'
                        )
                    )
                elif error.kind == "gap" or results.keys() & set(recipe.targets[name].inputs):
                    lacking.append(f"{site} ({error.text})")
                continue
            for rule in ("zero", "limit") if below[list(profile.used)].any() else ():
                try:
                    row[rule] = Profile(recipe, sites[rule][site]).value(name)
                except IncompleteError:
                    row[rule] = np.nan
            rows.append({"site_id": site, "target": name, **row})
            for k in profile.used:
                uses[k].append(name)
            for text in profile.assumed:
                remarks[text].append(str(site))
            for analyte, span in profile.spans:
                spans[analyte].add(span)
        if lacking:
            short = any(" ends at " in text or "holds only" in text for text in lacking)
            bedrock = (
                " Leaving out short cores can bias the mean. If they end on rock: "
                f"{setting(f'rounds.{round_name}.short_cores', 'bedrock')}."
            )
            found.notes.append(
                f"{name} cannot be derived at site {listing(lacking, 200)}.{bedrock * short}"
            )
    found.notes += [
        f"At site {listing(dict.fromkeys(own))}, {text}." for text, own in sorted(remarks.items())
    ]
    for analyte in (name for name, own in spans.items() if len(own) > 1):
        text = (
            f"{analyte} states no layer, but is needed for different depths. Say which it is for: "
            f"{setting('field.depth', list(min(spans[analyte])))}."
        )
        found.problems.append(found.error(values[values["target"] == analyte].iloc[0], text))
    return pd.DataFrame(rows, columns=list(DERIVED_COLUMNS)).astype(DERIVED_COLUMNS), [
        " ".join(one) for one in uses
    ]


def _check_layers(
    recipe: TargetDerivation, values: pd.DataFrame, found: FieldRecords, round_name: str
) -> None:
    """A target with no depth must be of one layer, the same everywhere."""
    for name in (name for name in recipe.targets if name not in recipe.derived):
        own = values[(values["target"] == name) & values["top"].notna()].drop_duplicates(
            ["top", "bottom"]
        )
        if len(own) > 1:
            layers = listing(
                (f"{a:g} to {b:g}" for a, b in zip(own["top"], own["bottom"], strict=True)), 4
            )
            depth = [float(own["top"].min()), float(own["bottom"].max())]
            advice = setting(
                f"rounds.{round_name}.targets.{name}.depth",
                [int(d) if d % 1 == 0 else d for d in depth],
            )
            text = (
                f"{name} has different layers ({layers} cm), and its plan has no depth. Say which "
                f"it is for: {advice}."
            )
            found.problems.append(found.error(own.iloc[1], text))
