"""Checks of a prior's values that a round's have in another form."""

from collections.abc import Iterator

import pandas as pd

from stratawise.config.inputs import Prior
from stratawise.errors import StratawiseError, counted, listing, setting
from stratawise.lab.lab_table import LabTable
from stratawise.lab.unit_slips import discrepancy_between
from stratawise.lab.value_checks import Surprise, comparable_values, top_layer
from stratawise.measurements.target_derivation import TargetDerivation

# A few layers are enough to know a file by.
_MOST_LAYERS_NAMED = 4


def slips_between_files(
    results: pd.DataFrame, tables: list[LabTable], derivation: TargetDerivation, notes: list[str]
) -> Iterator[Surprise]:
    """Yield each table whose median is far from the others'. An unsure one goes to `notes`."""
    for analyte, of_analyte in results.groupby("target"):
        compared = top_layer(of_analyte)
        for source, batch in compared.groupby("source"):
            others = compared[compared["source"] != source]
            discrepancy = discrepancy_between(comparable_values(batch), comparable_values(others))
            if discrepancy is None:
                continue
            table = tables[source].table
            finding = (
                f"{analyte} has a median of {discrepancy.median:.4g} in "
                f"{counted(len(batch), 'result')}, against {discrepancy.expected:.4g} in the rest "
                "of the prior."
            )
            if not discrepancy.is_sure:
                notes.append(f"{table.cite()}: {finding} That may be real, but check its unit.")
                continue
            unit = discrepancy.likely_unit(batch["unit"].iloc[0] or derivation.unit(analyte))
            guess = f" That would fit if the file were in {unit}." if unit else ""
            advice = f"Give its true unit as {table.dialect.own_key(f'units_of.{analyte}')}."
            yield Surprise(analyte, [], table.error(f"{finding}{guess} {advice}"))


def unconfirmed_in_prior(surprises: list[Surprise], source: Prior) -> list[StratawiseError]:
    """Return a problem for each surprise of an analyte that `prior.confirmed` does not list."""
    advice = "If the values are real, list {} in `prior.confirmed`."
    return [
        StratawiseError(f"{error.text} {advice.format(analyte)}", error.file, error.place)
        for analyte, _, error in surprises
        if analyte not in source.confirmed
    ]


def check_single_layer(results: pd.DataFrame, tables: list[LabTable], name: str) -> None:
    """Refuse results of different layers for a target with no depth, since they are not pooled.

    Layers that all reach the same middle depth, such as 0-15 and 0-20 cm, count as one.
    """
    layered = results.dropna(subset="top")
    counts = layered.groupby(["top", "bottom"]).size()
    if len(counts) <= 1:
        return
    is_shared_place = (layered.groupby("site_id")[["top", "bottom"]].nunique() > 1).any(axis=None)
    if layered["top"].max() < layered["bottom"].min() and not is_shared_place:
        return
    layers = listing((f"{top:g}-{bottom:g}" for top, bottom in counts.index), _MOST_LAYERS_NAMED)
    top, bottom = counts.index[0]
    example = setting(f"targets.{name}.depth", ["TOP", "BOTTOM"]).replace('"', "")
    other = layered[(layered["top"] != top) | (layered["bottom"] != bottom)].iloc[0]
    raise tables[other["source"]].table.error(
        f"{name} has different layers ({layers} cm), and layers are not averaged. Give the target "
        f"the `depth` that the survey will sample, as in {example}; or choose rows with "
        "`prior.keep`.",
        int(other["position"]),
    )
