"""From all that a file says of a result's unit to one factor."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from stratawise.files.conversion import factor, kind_of
from stratawise.files.table import Dialect, Table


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
    ) -> float:
        """Return the factor into the wanted unit, for the row at `position` and all like it.

        `stated` are the units that the file gives for the row. `same` has the spellings that the
        user says mean the same.
        """
        units = list(dict.fromkeys(stated))
        if not self.wanted[analyte]:
            self.wanted[analyte] = units[0] if units else None
        wanted = self.wanted[analyte]
        if wanted and units:
            scale = _common_factor(table, position, analyte, units, wanted, same)
            self._record(table, analyte, units[0], wanted, scale)
            return scale or 1.0
        if analyte in self.must_state_unit:
            raise table.error(
                f"states no unit for {analyte}. Ask the lab whether it is in {wanted} or in "
                f"another unit, and give that as {table.dialect.own_key(f'units_of.{analyte}')}."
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
            raise table.error(_why_inconvertible(analyte, unit, wanted, table.dialect), position)
        scales.add(scale)
    if len(scales) > 1:
        raise table.error(
            f"gives {analyte} both in {' and in '.join(units)}. Ask the lab which holds, and give "
            f"that as {table.dialect.own_key(f'units_of.{analyte}')}.",
            position,
        )
    return scales.pop()


def _why_inconvertible(analyte: str, unit: str, wanted: str, dialect: Dialect) -> str:
    """Return the message for a unit that no factor turns into the wanted one."""
    opening = (
        f"{analyte} is in {unit}, but must be in {wanted}, and the one cannot be converted into "
        "the other."
    )
    if kind_of(unit) and kind_of(unit) == kind_of(wanted):
        advice = (
            f"If its last word says how the soil was weighed, say in `{dialect.key}.units` that it "
            f'is the same unit with "wet" or "dry" after it. If not, ask the lab for results in '
            f"{wanted}."
        )
    elif kind_of(unit) and kind_of(wanted):
        advice = f"They measure different things, so ask the lab for results in {wanted}."
    else:
        advice = f"If it is a spelling of a usual unit, say of which in `{dialect.key}.units`."
    return (
        f"{opening} {advice} If the file has those as well, leave these rows out with "
        f"`{dialect.key}.keep`, or their column with `{dialect.key}.irrelevant`."
    )
