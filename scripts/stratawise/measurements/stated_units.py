"""From all that a file says of a result's unit to one factor."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from stratawise.errors import listing, setting
from stratawise.files.conversion import factor, units_in
from stratawise.files.table import Table


@dataclass
class Conversions:
    """`wanted` is each analyte's unit; one that has none takes the first that a file gives.

    An analyte that `needs` a unit is refused without one. `made` records each conversion.
    """

    wanted: dict[str, str | None]
    needs: set[str] = field(default_factory=set)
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
        """For a row and all like it. A `declared` unit overrules the `stated` ones."""
        units = [declared] if declared else list(dict.fromkeys(stated))
        wanted = self.wanted[analyte] = self.wanted[analyte] or next(iter(units), None)
        key = table.dialect.key

        def declare(unit: str | None) -> str:
            return setting(f"{key}.units_of.{analyte}", unit)

        if not (wanted and units):
            mentioned = [
                unit for text in [*table.remarks, table.sheet or ""] for unit in units_in(text)
            ]
            others = [u for u in mentioned if wanted and factor(u, wanted, same) not in (None, 1)]
            # Beside the target's own unit, a per cent is that of another analyte.
            if wanted and any(factor(unit, wanted, same) == 1 for unit in mentioned):
                others = [unit for unit in others if "%" not in (unit, wanted)]
            if others:
                raise table.error(
                    f"states no unit for {analyte}, but speaks of "
                    f"{listing(dict.fromkeys(others))}. Say which it is in: "
                    f"{declare(others[0] if len(set(mentioned)) == 1 else 'UNIT')}, or {wanted}."
                )
            if analyte in self.needs:
                raise table.error(
                    f"states no unit for {analyte}. Say which it is in: {declare(wanted)}."
                )
            return 1.0
        factors = [factor(unit, wanted, same) for unit in units]
        if None in factors:
            unit = units[factors.index(None)]
            raise table.error(
                f"{analyte} is in {unit}, but must be in {wanted}, and the one cannot be converted "
                f"into the other. If they mean the same: {setting('field.units', {unit: wanted})}.",
                position,
            )
        if len(set(factors)) > 1:
            raise table.error(
                f"gives {analyte} both in {' and in '.join(units)}. Say which it is in: "
                f"{declare(units[0])}.",
                position,
            )
        record: dict[str, object] = {
            "file": table.cite(),
            "analyte": analyte,
            "from": units[0],
            "to": wanted,
        }
        if factors[0] != 1 and (entry := record | {"factor": factors[0]}) not in self.made:
            self.made.append(entry)
        return factors[0] or 1.0

    def notes(self) -> list[str]:
        text = "{file}: {analyte} was converted from {from} to {to}, times {factor:g}."
        return [text.format(**one) for one in self.made]
