"""The unit of results that state none, where the text around their table speaks of one."""

import re

from stratawise.errors import StratawiseError, counted, listing
from stratawise.files.conversion import MASS_FRACTION, PER_VOLUME, factor, kind_of, units_in
from stratawise.lab.result_layout import AnalyteColumn, ResultLayout
from stratawise.lab.surroundings import (
    all_lines,
    clauses_about,
    clauses_in,
    column_lines,
    names_pattern,
    near_lines,
)

# The unit of a bulk density, which says nothing of a concentration beside it.
_DENSITY_UNIT = re.compile(r"(?i)g ?/? ?cm|kg ?/? ?d?m|t ?/? ?m")
# A legend, such as "ppm = mg/kg", or a limit, explains a unit and states none.
_EXPLAINS_UNIT = re.compile(r"(?i)\d[\d,.]* ?\S+ ?= ?\d|guideline|threshold|recovery|uncertaint")


def unit_around(layout: ResultLayout, results: AnalyteColumn, wanted: str | None) -> list[str]:
    """Return the unit that the text gives this very analyte, if it does, as a list of one.

    Refuse the results if the text speaks of another unit than the `wanted`, but not of them.
    """
    if not wanted:
        return []
    table = layout.lab.table
    by_column = _units_in_clauses(clauses_in(column_lines(table, results.column)))
    if len(by_column) == 1:
        return by_column
    for lines in (near_lines(table), *table.wider_remarks):
        own_units = _units_after_name(layout, results.analyte, lines)
        if len(own_units) == 1 and kind_of(own_units[0]) == kind_of(wanted):
            return own_units
        units = own_units or _units_of_no_analyte(layout, lines)
        other_units = _other_units(units, wanted, layout.lab.settings.units)
        if other_units:
            raise _unit_error(layout, results, wanted, other_units, is_only_unit=len(units) == 1)
        if any(factor(unit, wanted) == 1 for unit in units):
            break
    return []


def speaks_of_volume(layout: ResultLayout, analyte: str) -> str | None:
    """Return a clause which says that the results are per volume of soil, if there is one."""
    pattern = re.compile(r"(?i)volum\w+ basis|\bw/v\b|per (unit )?volume|per lit(re|er) of")
    clauses = clauses_about(all_lines(layout.lab.table), layout.lab_names[analyte])
    general = [clause for clause in clauses.others if re.search(r"(?i)results|values", clause)]
    return next(filter(pattern.search, clauses.own + general), None)


def _units_in_clauses(clauses: list[str]) -> list[str]:
    """Return the distinct units that these clauses state."""
    statements = [clause for clause in clauses if not _EXPLAINS_UNIT.search(clause)]
    return list(dict.fromkeys(unit for clause in statements for unit in units_in(clause)))


def _units_after_name(layout: ResultLayout, analyte: str, lines: list[str]) -> list[str]:
    """Return the first unit after each mention of an analyte, as in "Zn and Pb in mg/kg"."""
    names = layout.lab_names[analyte]
    units = []
    for clause in clauses_about(lines, names).own:
        following = names_pattern(tuple(names)).split(clause, maxsplit=1)[1]
        units += _units_in_clauses([following])[:1] or _units_in_clauses([clause])
    return list(dict.fromkeys(units))


def _units_of_no_analyte(layout: ResultLayout, lines: list[str]) -> list[str]:
    """Return the units in the clauses that name none of the table's analytes."""
    present = {results.analyte for results in layout.analyte_columns}
    names = [name for analyte in sorted(present) for name in layout.lab_names[analyte]]
    return _units_in_clauses(clauses_about(lines, names).others)


def _other_units(units: list[str], wanted: str, same: dict[str, str]) -> list[str]:
    """Return those of these units that the results could be in, and that are not the wanted."""
    scales = {unit: factor(unit, wanted, same) for unit in units}
    other_units = [unit for unit, scale in scales.items() if scale not in (None, 1)]
    if 1 in scales.values():
        # Beside the target's own unit, a per cent is that of another analyte.
        return [unit for unit in other_units if "%" not in (unit, wanted)]
    if kind_of(wanted) == MASS_FRACTION:
        per_volume = [unit for unit in units if kind_of(unit) == PER_VOLUME]
        other_units += [unit for unit in per_volume if not _DENSITY_UNIT.match(unit)]
    return other_units


def _unit_error(
    layout: ResultLayout,
    results: AnalyteColumn,
    wanted: str,
    other_units: list[str],
    is_only_unit: bool,
) -> StratawiseError:
    """Return the error for results with no unit. It has a line if no other analyte can be meant."""
    table = layout.lab.table
    analyte = results.analyte
    opening = f"states no unit for {analyte}, but speaks of {listing(other_units)}."
    unit = other_units[0]
    without_unit = [other for other in layout.analyte_columns if not other.heading.units]
    wanted_units = {layout.derivation.unit(other.analyte) for other in without_unit}
    fits_all = len({other for other in wanted_units if factor(unit, other or "")}) == 1
    is_of_another = any(unit in other.heading.units for other in layout.analyte_columns)
    if is_only_unit and fits_all and not is_of_another and factor(unit, wanted):
        line = table.dialect.own_setting("units_of", {analyte: unit})
        rows = counted(int(results.rows.sum()), "row")
        return table.error(
            f"{opening} If it is in that: {line}, for {rows}. If not, write {wanted}."
        )
    key = table.dialect.own_key(f"units_of.{analyte}")
    return table.error(f"{opening} Say which it is in, {wanted} or another, as {key}.")
