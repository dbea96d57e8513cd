"""From all that a file says of a result's unit to one factor."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from stratawise.errors import listing, setting
from stratawise.files.conversion import factor, units_in
from stratawise.files.table import Table


@dataclass
class Conversions:
    """The unit in which each analyte is `wanted`, and the conversions that were `made` into it.

    An analyte that has no such unit takes the first that a file gives. Those in `must_state_unit`
    are refused in a file that gives none. Each entry of `made` is as the ledger keeps it.
    """

    wanted: dict[str, str | None]
    must_state_unit: set[str] = field(default_factory=set)
    made: list[dict[str, object]] = field(default_factory=list)

    def factor(
        self,
        table: Table,
        position: int,
        analyte: str,
        stated: Sequence[str],
        same: Mapping[str, str],
        declared: str | None,
    ) -> float:
        """Return the factor into the wanted unit, for the row at `position` and all like it.

        `stated` are the units that the file gives for the row, and a unit that the user `declared`
        overrules them. `same` has the spellings that the user says mean the same.
        """
        units = [declared] if declared else list(dict.fromkeys(stated))
        if not self.wanted[analyte]:
            self.wanted[analyte] = units[0] if units else None
        wanted = self.wanted[analyte]
        if wanted and units:
            scale = _common_factor(table, position, analyte, units, wanted, same)
            self._record(table, analyte, units[0], wanted, scale)
            return scale or 1.0
        if wanted:
            _check_no_other_unit_mentioned(table, analyte, wanted, same)
        if analyte in self.must_state_unit:
            raise table.error(
                f"states no unit for {analyte}. Say which it is in: "
                f"{_declaration(table, analyte, wanted)}."
            )
        return 1.0

    def _record(self, table: Table, analyte: str, unit: str, wanted: str, scale: float) -> None:
        """Add a conversion to those made, unless it changes nothing or is there already."""
        conversion: dict[str, object] = {
            "file": table.cite(),
            "analyte": analyte,
            "from": unit,
            "to": wanted,
            "factor": scale,
        }
        if scale != 1 and conversion not in self.made:
            self.made.append(conversion)

    def notes(self) -> list[str]:
        """Return a sentence for each conversion that was made."""
        text = "{file}: {analyte} was converted from {from} to {to}, times {factor:g}."
        return [text.format(**conversion) for conversion in self.made]


def _common_factor(
    table: Table,
    position: int,
    analyte: str,
    units: Sequence[str],
    wanted: str,
    same: Mapping[str, str],
) -> float:
    """Return the factor that all of a row's units give. Refuse the row if they do not give one."""
    scales = set()
    for unit in units:
        scale = factor(unit, wanted, same)
        if scale is None:
            raise table.error(
                f"{analyte} is in {unit}, but must be in {wanted}, and the one cannot be converted "
                f"into the other. If they mean the same: {setting('field.units', {unit: wanted})}.",
                position,
            )
        scales.add(scale)
    if len(scales) > 1:
        raise table.error(
            f"gives {analyte} both in {' and in '.join(units)}. Say which it is in: "
            f"{_declaration(table, analyte, units[0])}.",
            position,
        )
    return scales.pop()


def _check_no_other_unit_mentioned(
    table: Table, analyte: str, wanted: str, same: Mapping[str, str]
) -> None:
    """Refuse results with no unit if a title, a footnote or the sheet's name suggests another."""
    scales = {unit: factor(unit, wanted, same) for unit in _mentioned_units(table)}
    other_units = [unit for unit, scale in scales.items() if scale not in (None, 1)]
    # Beside the target's own unit, a per cent is that of another analyte.
    if 1 in scales.values():
        other_units = [unit for unit in other_units if "%" not in (unit, wanted)]
    if other_units:
        suggestion = other_units[0] if len(scales) == 1 else "UNIT"
        raise table.error(
            f"states no unit for {analyte}, but speaks of {listing(other_units)}. "
            f"Say which it is in: {_declaration(table, analyte, suggestion)}, or {wanted}."
        )


def _mentioned_units(table: Table) -> list[str]:
    """Return the units in the texts around a table, and in the name of its sheet."""
    texts = [*table.remarks, table.sheet or ""]
    return [unit for text in texts for unit in units_in(text)]


def _declaration(table: Table, analyte: str, unit: str | None) -> str:
    """Return the line of the config that declares an analyte's unit."""
    return setting(f"{table.dialect.key}.units_of.{analyte}", unit)
