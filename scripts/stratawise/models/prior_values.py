"""A target's values in the prior's table: one for each row, or for each profile of layers."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from stratawise.arrays import Floats, Ints
from stratawise.config.derivation import Measured
from stratawise.config.stages import FitSettings
from stratawise.errors import raise_all, setting
from stratawise.files.conversion import kind_of
from stratawise.files.measurement_units import looks_like_unit
from stratawise.files.table import Table
from stratawise.measurements.depths import layers_of
from stratawise.measurements.headings import Heading, result_columns
from stratawise.measurements.profiles import IncompleteError, Profile, implausible, profiles_of
from stratawise.measurements.stated_units import Conversions
from stratawise.measurements.target_derivation import TargetDerivation


@dataclass(frozen=True)
class PriorValues:
    """`rows` are those that stand for the points. `reasons` say why a value is NaN, if more than
    its absence.
    """

    rows: Ints
    values: Floats
    reasons: list[str]


def wanted_headers(settings: FitSettings) -> list[str]:
    recipe = TargetDerivation(settings.measured)
    inputs = [n for name in recipe.analytes for n in recipe.names_of(name, settings.columns)]
    return [settings.target.column or settings.name, *inputs]


def prior_values(
    settings: FitSettings, table: Table, places: Ints, notes: list[str]
) -> PriorValues:
    """`places` numbers the rows' places, so that the layers of a profile share one."""
    name, target, every = settings.name, settings.target, np.arange(len(table))
    key, header = f"targets.{name}.column", target.column or name
    if settings.measured:
        recipe = TargetDerivation(settings.measured).only(name)
        columns = {
            a: result_columns(table, recipe.names_of(a, settings.columns)) for a in recipe.analytes
        }
        if (
            target.inputs
            and result_columns(table, [header])
            and not all(columns.get(a, True) for a in target.inputs)
        ):
            # The prior has the target itself, in place of what it is made from.
            recipe = TargetDerivation({name: Measured(unit=target.unit, depth=target.depth)})
            columns = {name: result_columns(table, [header])}
        for analyte in recipe.targets[name].inputs or [name]:
            if not columns.get(analyte, True):
                table.column(
                    header if analyte == name else analyte,
                    key if analyte == name else f"field.analytes.{analyte}",
                )
        return _of_profiles(settings, table, recipe, columns, places, notes)
    column = table.column(header, key)
    heading = result_columns(table, [table.headers[column]])[column]
    conversions = Conversions({name: target.unit})
    values = _read(settings, table, name, column, heading, conversions, notes)
    notes += conversions.notes()
    return PriorValues(every, values, [""] * len(table))


def _read(
    settings: FitSettings,
    table: Table,
    name: str,
    column: int,
    heading: Heading,
    conversions: Conversions,
    notes: list[str],
) -> Floats:
    """A column in the wanted unit. A non-detect counts as half its limit."""
    found, prior = table.measurements(column, annotated=True), settings.sources.prior
    assert prior is not None
    flagged = {k for k, text in found.suffixes.items() if text.upper() in ("U", "UJ")}
    units = {k: text for k, text in found.suffixes.items() if (kind_of(text) or ("", ""))[1]}
    unknown = [
        k for k, text in found.suffixes.items() if k not in flagged | units.keys() and text != "J"
    ]
    unknown += np.flatnonzero(found.above).tolist()
    raise_all(found.problems + [table.unreadable(column, k) for k in unknown], most=10)
    below = found.non_detect | np.isin(np.arange(len(table)), list(flagged))
    if below.any():
        notes.append(
            f"{table.cite()}: {below.sum()} non-detects of {name} count as half their limit; those "
            "that state none are left out."
        )
    values = np.where(below, found.values / 2, found.values)
    stated = [unit for unit in heading.units if looks_like_unit(unit) or kind_of(unit)]
    inline = np.array([units.get(k, "") for k in range(len(table))])
    for unit in set(inline[~np.isnan(values)].tolist()):
        rows, said = inline == unit, [*stated, *filter(None, [unit])]
        values[rows] *= conversions.factor(
            table, int(rows.argmax()), name, said, settings.same_units, prior.units_of.get(name)
        )
    return values


def _of_profiles(
    settings: FitSettings,
    table: Table,
    recipe: TargetDerivation,
    columns: dict[str, dict[int, Heading]],
    places: Ints,
    notes: list[str],
) -> PriorValues:
    taken = {column for own in columns.values() for column in own}
    layers, conversions = (
        layers_of(table, np.ones(len(table), bool), {}, taken)[0],
        recipe.conversions(),
    )
    parts = []
    for analyte, own in columns.items():
        for column, heading in own.items():
            read = _read(settings, table, analyte, column, heading, conversions, notes)
            top, bottom = heading.layer or layers.T
            part = {
                "site_id": places,
                "target": analyte,
                "value": read,
                "top": top,
                "bottom": bottom,
            }
            parts.append(pd.DataFrame(part).dropna(subset="value").reset_index(names="position"))
    values = pd.concat(parts, ignore_index=True)
    for k, text in implausible(recipe, values):
        advice = setting(f"prior.units_of.{values['target'][k]}", "UNIT")
        raise table.error(
            f"{text}. If it is in another unit: {advice}.", int(values["position"][k])
        )
    sites, (numbers, first) = (
        profiles_of(values, values["value"].to_numpy()),
        np.unique(places, return_index=True),
    )
    found, reasons, assumed = np.full(len(first), np.nan), [""] * len(first), set[str]()
    for k, number in enumerate(numbers.tolist()):
        try:
            found[k] = (profile := Profile(recipe, sites.get(number, {}))).value(settings.name)
            assumed |= profile.assumed
        except IncompleteError as error:
            reasons[k] = error.text
    notes += conversions.notes() + [
        f"{table.cite()}: at some points, {text}." for text in sorted(assumed)
    ]
    return PriorValues(first, found, reasons)
