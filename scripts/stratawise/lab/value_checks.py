"""Checks of the results themselves, whatever the shape of their files.

The data frames have a row for each result, as `TableResults` has them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from stratawise.arrays import Floats
from stratawise.errors import StratawiseError, counted, listing
from stratawise.files.conversion import MASS_FRACTION, VOLUME_FRACTION, factor, kind_of
from stratawise.files.measurement_units import density_area
from stratawise.files.table import folded
from stratawise.lab.analyte_names import ORGANIC_CARBON
from stratawise.lab.lab_table import LabTable
from stratawise.lab.replaced_results import SAME_SOIL
from stratawise.measurements.target_derivation import STOCK_UNITS, TargetDerivation

# In `STOCK_UNITS`. The densities run from below that of peat to above that of quartz.
_POSSIBLE_RANGES = {"density": (0.01, 3), "stones": (0, 100)}
# The units that labs use, for each kind of quantity.
_USUAL_UNITS = (
    *("%", "g/kg", "mg/kg", "ug/kg"),
    *("g/cm3", "kg/m3", "mg/l", "ug/l"),
    *("kg/m2", "t/ha", "g/m2", "kg/ha"),
)
# A lab's replicates of soil commonly agree within 30%, so this is far beyond chance.
_REPLICATE_RATIO = 3
# Fewer results than this may all be zero, or fall into two groups, by chance.
_FEWEST_RESULTS = 3
# Neighbouring units lie a thousand times apart, of which the spread of the results fills a part.
_GAP_RATIO = 100
# In per cent. Soil classifications start their organic soils at 12% to 20% of organic carbon.
_MOST_CARBON_OF_MINERAL_SOIL = 12


class Surprise(NamedTuple):
    """Results that stop the run, unless the user confirms that those of this analyte are real."""

    analyte: str
    file_names: list[str]
    error: StratawiseError


def usual_units_like(unit: str | None) -> dict[str, float]:
    """Return the usual units that can be converted into this one, each with its factor."""
    by_scale = {factor(other, unit or ""): other for other in reversed(_USUAL_UNITS)}
    return {other: scale for scale, other in reversed(by_scale.items()) if scale}


def top_layer(results: pd.DataFrame) -> pd.DataFrame:
    """Return the results of the uppermost layer, and those that state none."""
    return results[results["top"].isna() | (results["top"] == results["top"].min())]


def comparable_values(results: pd.DataFrame) -> Floats:
    """Return the values, with half the limit for a non-detect. If most are such, return zeros."""
    if 2 * results["non_detect"].sum() >= len(results):
        return np.zeros(len(results))
    return np.asarray(results["value"] / (1 + results["non_detect"]), float)


def impossible_values(
    values: pd.DataFrame, tables: list[LabTable], derivation: TargetDerivation
) -> Iterator[Surprise]:
    """Yield the results that no soil can have: once for each table and analyte."""
    ranges = {analyte: _possible_range(derivation, analyte) for analyte in derivation.analytes}
    analytes = values["target"].astype(object)
    least = analytes.map({analyte: bounds[0] for analyte, bounds in ranges.items()})
    most = analytes.map({analyte: bounds[1] for analyte, bounds in ranges.items()})
    is_impossible = (values["value"] < least) | (values["value"] > most)
    for (source, analyte), impossible in values[is_impossible].groupby(["source", "target"]):
        results = values[(values["source"] == source) & (values["target"] == analyte)]
        lab = tables[source]
        unit = derivation.unit(analyte)
        first = impossible.iloc[0]
        advice = _unit_advice(lab, results, len(impossible), unit, ranges[analyte])
        text = f"{analyte} cannot be {first['value']:g} {unit}. {advice}"
        yield Surprise(analyte, [lab.name], lab.table.error(text, int(first["position"])))
    yield from _zero_stocks(values, tables, derivation)
    if not is_impossible.any():
        yield from _carbon_as_of_peat(values, tables, derivation)


def _carbon_as_of_peat(
    values: pd.DataFrame, tables: list[LabTable], derivation: TargetDerivation
) -> Iterator[Surprise]:
    """Yield organic carbon with no stated unit, of which there is too much for a mineral soil.

    Labs give it in % and in g/kg alike, and a prior has no map to be held against.
    """
    for analyte in derivation.analytes:
        to_percent = factor(derivation.unit(analyte) or "", "%")
        if folded(analyte) not in ORGANIC_CARBON or to_percent != 1:
            continue
        assumed = values[(values["target"] == analyte) & (values["unit"] == "")]
        for source, results in assumed.groupby("source"):
            lab = tables[source]
            median = results["value"].median()
            if len(results) >= _FEWEST_RESULTS and median > _MOST_CARBON_OF_MINERAL_SOIL:
                text = (
                    f"states no unit for {analyte}, and its median of {median:.4g} would in % be "
                    "that of peat. For a mineral soil it fits g/kg. Find out which it is, and give "
                    f"that as {lab.table.dialect.own_key(f'units_of.{analyte}')}."
                )
                yield Surprise(analyte, [lab.name], lab.table.error(text))


def _possible_range(derivation: TargetDerivation, analyte: str) -> tuple[float, float]:
    """Return the least and the most that an analyte can be, in its wanted unit."""
    part = derivation.parts.get(analyte, "")
    if part in _POSSIBLE_RANGES:
        scale = derivation.scale(analyte, STOCK_UNITS[part])
        least, most = _POSSIBLE_RANGES[part]
        return least / scale, most / scale
    unit = derivation.unit(analyte) or ""
    whole = {MASS_FRACTION: "%", VOLUME_FRACTION: "% v/v"}.get(kind_of(unit) or ("", ""))
    scale_of_percent = factor(whole, unit) if whole else None
    return -np.inf, 100 * scale_of_percent if scale_of_percent else np.inf


def _unit_advice(
    lab: LabTable,
    results: pd.DataFrame,
    impossible_count: int,
    wanted: str | None,
    possible: tuple[float, float],
) -> str:
    """Return the advice on impossible values, with a line if only one unit makes them possible."""
    analyte = results["target"].iloc[0]
    dialect = lab.table.dialect
    count = f"{impossible_count} of {counted(len(results), 'result')}"
    scales = usual_units_like(wanted)
    fitting = [
        unit for unit in scales if (scales[unit] * results["value"]).between(*possible).all()
    ]
    if "mg/kg" in fitting and "ug/kg" in fitting:
        # No lab gives what is measured in per cent in parts per billion.
        fitting.remove("ug/kg")
    states_unit = (results["unit"] != "").any()
    if len(fitting) == 1 and 2 * impossible_count > len(results) and not states_unit:
        line = dialect.own_setting("units_of", {analyte: fitting[0]})
        return f"The file states no unit, and {count} are possible only in {fitting[0]}: {line}."
    examples = f", such as {' or '.join(fitting)}," if fitting else ""
    return (
        f"Ask the lab about {count}. If the file is in another unit{examples} give that as "
        f"{dialect.own_key(f'units_of.{analyte}')}. `{lab.key}.replace` corrects a single cell."
    )


def _zero_stocks(
    values: pd.DataFrame, tables: list[LabTable], derivation: TargetDerivation
) -> Iterator[Surprise]:
    """Yield each stock, or factor of one, that is zero at every site of a table."""
    is_zero = (
        (values["value"] == 0).groupby([values["source"], values["target"]]).agg(["all", "size"])
    )
    for source, analyte in is_zero.index[is_zero["all"] & (is_zero["size"] >= _FEWEST_RESULTS)]:
        is_factor = derivation.parts.get(analyte) in ("concentration", "dry_mass")
        if is_factor or density_area(derivation.unit(analyte)):
            lab = tables[source]
            text = (
                f"{analyte} is zero at every site. Formulas that were never calculated do that: "
                "open the file in a spreadsheet program and save it, or ask for the values."
            )
            yield Surprise(analyte, [lab.name], lab.table.error(text))


def lesser_surprises(values: pd.DataFrame, tables: list[LabTable]) -> list[str]:
    """Return warnings on replicates that differ threefold, and on results that are oddly spread."""
    notes = _replicate_notes(values)
    detected = values[~values["non_detect"]]
    for (source, analyte, *_), results in detected.groupby(
        ["source", *SAME_SOIL[1:]], dropna=False
    ):
        pattern = odd_pattern(np.sort(results["value"].to_numpy()))
        if pattern:
            notes.append(
                f"{tables[source].table.cite()}: {analyte} {pattern} Check it with the lab."
            )
    return notes


def _replicate_notes(values: pd.DataFrame) -> list[str]:
    """Return a warning, with their values, on the replicates that differ threefold or more."""
    replicates = values[values.duplicated(SAME_SOIL, keep=False)]
    if replicates.empty:
        return []
    keys = [replicates[name] for name in SAME_SOIL]
    # A non-detect lies below its limit, so it can only be the lower of two.
    highest = replicates["value"].mask(replicates["non_detect"])
    highest = highest.groupby(keys, dropna=False).transform("max")
    lowest = replicates["value"].groupby(keys, dropna=False).transform("min")
    far_apart = replicates[(lowest >= 0) & (highest > 0) & (highest >= _REPLICATE_RATIO * lowest)]
    cases = [
        f"{analyte} at {site} ({listing(results['text'])})"
        for (site, analyte, *_), results in far_apart.groupby(SAME_SOIL, dropna=False)
    ]
    if not cases:
        return []
    return [
        f"Replicates differ threefold or more, and were averaged: {listing(cases)}. Check with the "
        "lab that they are of the same sample."
    ]


def odd_pattern(ordered: Floats) -> str | None:
    """Return, in words, how an analyte's sorted values are all alike or fall into two groups."""
    if len(ordered) >= 2 * _FEWEST_RESULTS and ordered[-1] == 0 and ordered[0] == 0:
        return "is zero at every site."
    positive = ordered[ordered > 0]
    if len(positive) < 2 * _FEWEST_RESULTS:
        return None
    inner = positive[_FEWEST_RESULTS - 1 : len(positive) - _FEWEST_RESULTS + 1]
    steps = inner[1:] / inner[:-1]
    if steps.max() < _GAP_RATIO:
        return None
    below = inner[steps.argmax()]
    above = inner[steps.argmax() + 1]
    return f"has no result between {below:g} and {above:g}, as if some were in another unit."
