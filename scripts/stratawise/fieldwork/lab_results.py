"""The results in a table, wide or long, each with its flag, limit, unit and layer."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stratawise.arrays import Flags, Floats, Ints
from stratawise.errors import StratawiseError, listing, setting
from stratawise.fieldwork.lab_table import LabTable
from stratawise.fieldwork.vocabulary import HEADERS, QUALIFIERS, SWITCHES
from stratawise.files import numbers
from stratawise.files.conversion import MASS_FRACTION, PER_VOLUME, factor, kind_of
from stratawise.files.measurement_units import looks_like_unit
from stratawise.files.table import Table, label
from stratawise.measurements.depths import layers_of
from stratawise.measurements.headings import Heading, heading_of, result_columns, squeezed
from stratawise.measurements.stated_units import Conversions
from stratawise.measurements.target_derivation import TargetDerivation


@dataclass(frozen=True)
class Series:
    """The rows of one column that hold one analyte under one heading."""

    analyte: str
    column: int
    rows: Flags
    heading: Heading


class ResultReader:
    """Gathers `problems` and `notes`. `unread` has the names that are no analyte of the plan."""

    def __init__(self, lab: LabTable, recipe: TargetDerivation, conversions: Conversions) -> None:
        self.lab, self.table, self.recipe, self.conversions = lab, lab.table, recipe, conversions
        self.names = {a: recipe.names_of(a, lab.settings.analytes) for a in recipe.analytes}
        self.problems: list[StratawiseError] = []
        self.notes: list[str] = []
        self.unread: list[str] = []
        self.is_long = bool(lab.columns("analyte") and lab.columns("value"))
        self.series = self._long() if self.is_long else self._wide()
        self.result_columns = sorted({one.column for one in self.series})
        lab.used.update(self.result_columns)

    def _wide(self) -> list[Series]:
        found = [
            Series(analyte, column, self.lab.real, heading)
            for analyte, names in self.names.items()
            for column, heading in result_columns(self.table, names).items()
            if column not in self.lab.irrelevant and column != self.lab.id_column
        ]
        taken = {one.column for one in found} | self.lab.used
        self.unread = [h for k, h in enumerate(self.table.headers) if h and k not in taken]
        return found

    def _long(self) -> list[Series]:
        lab, found = self.lab, list[Series]()
        column, value = lab.column("analyte"), lab.column("value")
        assert column is not None and value is not None
        codes, texts = pd.factorize(pd.Series(self.table.text(column)))
        own, real = result_columns(self.table, [self.table.headers[value]])[value], lab.real
        for code, text in enumerate(texts):
            rows, before = real & (codes == code), len(found)
            for analyte, names in self.names.items():
                heading = next(filter(None, (heading_of(text, name) for name in names)), None)
                # "Zn (leachable)" is another analyte than "Zn"; "Zn (mg/kg)" is not.
                if heading and all(looks_like_unit(u) or kind_of(u) for u in heading.units):
                    merged = Heading(heading.units + own.units, heading.layer or own.layer)
                    found.append(Series(analyte, value, rows, merged))
            if not text:
                filled = [
                    k
                    for k in np.flatnonzero(rows).tolist()
                    if not self.table.is_missing(label(self.table.columns[value][k]))
                ]
                advice = (
                    "If it is none: "
                    f"{setting('field.keep', f'`{self.table.headers[column]}` != {chr(39) * 2}')}."
                )
                self.problems += [
                    self.table.error(f"names no analyte. {advice}", k) for k in filled[:10]
                ]
            elif len(found) == before and rows.any():
                self.unread.append(text)
        if self.unread:
            self.notes.append(
                f"{self.table.cite()}: not read, for being no target: "
                f"{listing(sorted(self.unread))}. Map any that is one in `field.analytes`."
            )
        return found

    def _beside(self, one: Series, role: str) -> tuple[list[int], bool]:
        """A result's columns of this role, and whether it shares them with other results."""
        lab, headers = self.lab, self.table.headers
        general = lab.columns(role)
        if self.is_long:
            lab.used.update(general)
            return general, False
        words = [*HEADERS[role], *(["nd"] if role == "non_detect" else [])]
        stems = {squeezed(name) for name in self.names[one.analyte]}
        stems |= {re.sub("(result|value)$", "", squeezed(headers[one.column]))}
        spelt = {text for stem in stems for word in words for text in (stem + word, word + stem)}
        own = lab.columns(f"{one.analyte}_{role}")
        own += [
            k
            for k, header in enumerate(headers)
            if squeezed(header) in spelt and k not in lab.irrelevant | {*self.result_columns}
        ]
        repeated = [
            k
            for k in general
            if sum(squeezed(headers[j]) == squeezed(headers[k]) for j in general) > 1
        ]
        # One beside each result: a prefix stands before it, and anything else after it.
        for k in repeated:
            step = 1 if squeezed(headers[k]) == "prefix" else -1
            near = next(
                (
                    j
                    for j in range(k + step, len(headers) if step > 0 else -1, step)
                    if not _is_role(headers[j])
                ),
                None,
            )
            own += [k] * (near == one.column)
        lab.used.update(own + general)
        general = [k for k in general if k not in repeated]
        return (own, False) if own else (general, len(self.result_columns) > 1)

    def read(self) -> pd.DataFrame:
        """A row for each result, with its `position` in the table."""
        parts = []
        for one in self.series:
            try:
                parts.append(self._read(one))
            except StratawiseError as error:
                self.problems += error.problems
        found = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
        return self._with_layers(found) if len(found) else found

    def _read(self, one: Series) -> pd.DataFrame:
        rows = np.flatnonzero(one.rows)
        table = self.table.only(one.rows)
        read = table.measurements(one.column, annotated=True)
        values, below, above = read.values.copy(), read.non_detect.copy(), read.above.copy()
        inline = {
            k: text
            for k, text in read.suffixes.items()
            if "/" in text or (kind_of(text) and len(text) > 1) or text in "%‰g"
        }
        flags = {k: text for k, text in read.suffixes.items() if k not in inline}
        meanings = self._meanings(one, table, flags, ~np.isnan(values) | below)
        rejected = meanings["rejected"]
        below, above = (
            (below | meanings["non_detect"]) & ~rejected,
            (above | meanings["above_range"]) & ~rejected,
        )
        unusable = set(np.array(table.rows)[rejected].tolist())
        self.problems += [
            p for p in read.problems if int((p.place or "0").split()[-1]) not in unusable
        ]
        values[rejected] = np.nan
        if rejected.any():
            self.notes.append(
                f"{table.cite()}: {one.analyte} was set aside as rejected or not reportable in row "
                f"{listing(sorted(unusable))}."
            )
        below |= self._negatives(one, table, values, below)
        values = np.where(below, np.where(values == 0, np.nan, np.abs(values)), values)
        stated = self._units(one, table, inline)
        scale = self._scales(one, table, stated, below | above | ~np.isnan(values))
        self._check_stones(one, table, values, stated)
        values *= scale
        if (bare := (below | above) & np.isnan(values)).any():
            values[bare] = self._limits(one, table, bare & below, stated)[bare]
        self._above_range(one, table, above, values)
        kept = np.flatnonzero(below | ~np.isnan(values))
        text = table.text(one.column)
        converted = (
            [float(f"{value:.15g}") for value in values[kept]]
            if (scale != 1).any()
            else values[kept]
        )
        columns = {
            "position": rows[kept],
            "target": one.analyte,
            "value": converted,
            "non_detect": below[kept],
        }
        layer = dict(zip(("top", "bottom"), one.heading.layer or (np.nan, np.nan), strict=True))
        return pd.DataFrame(columns | layer | {"text": [text[k] for k in kept]})

    def _meanings(
        self, one: Series, table: Table, inline: dict[int, str], filled: Flags
    ) -> dict[str, Flags]:
        """The rows that flags mark, by what they mean. A flag that is not known is a problem."""
        found = {
            name: np.zeros(len(table), bool)
            for name in ("non_detect", "above_range", "rejected", "detected")
        }
        declared = {
            word.casefold(): meaning for word, meaning in self.lab.settings.qualifiers.items()
        }
        sources: list[tuple[int, list[str], dict[str, str], bool]] = []
        if inline:
            sources.append((one.column, [inline.get(k, "") for k in range(len(table))], {}, False))
        for role in ("qualifier", *SWITCHES):
            columns, shared = self._beside(one, role)
            # A column Q of measurements is another analyte.
            columns = [
                k
                for k in columns
                if not any(re.fullmatch(r"\d+[.,]\d+", c) for c in table.text(k)[:50])
            ]
            sources += [
                (k, table.text(k), _switch(role, table.headers[k]), shared) for k in columns
            ]
        for column, cells, switch, shared in sources:
            codes, words = pd.factorize(pd.Series(cells, dtype=object))
            for code, word in enumerate(words):
                rows, low = codes == code, word.casefold()
                meaning = switch.get(low) or declared.get(low) or QUALIFIERS.get(low)
                meaning = meaning or (
                    "non_detect"
                    if numbers.split_non_detect(word)[0]
                    else "detected"
                    if table.is_missing(word)
                    else None
                )
                if meaning is None and (rows & filled).any():
                    choice = setting(
                        "field.qualifiers", {word: "rejected" if low == "r" else "MEANING"}
                    )
                    advice = f"{choice}, of detected, non_detect, above_range and rejected."
                    k = int(np.argmax(rows & filled))
                    if column == one.column and not re.fullmatch(r"[A-Z*]{1,3}[-+]?|[a-z]", word):
                        self.problems.append(table.unreadable(column, k))
                    else:
                        self.problems.append(
                            table.error(
                                f'the qualifier "{word}" in column "{table.headers[column]}" is '
                                f"not known. Say what it means: {advice}",
                                k,
                            )
                        )
                elif meaning not in (None, "detected") and shared:
                    mapping = setting(
                        "field.columns", {f"{one.analyte}_qualifier": table.headers[column]}
                    )
                    self.problems.append(
                        self.lab.unclear(
                            column,
                            "holds flags, beside several columns of results. If they are those of "
                            f"{one.analyte}: {mapping}.",
                        )
                    )
                elif meaning:
                    found[meaning] |= rows
        return found

    def _negatives(self, one: Series, table: Table, values: Floats, below: Flags) -> Flags:
        """Some labs write -0.5 for <0.5."""
        negative, rule = (values < 0) & ~below, self.lab.settings.negatives
        unit = self.conversions.wanted[one.analyte] or next(iter(one.heading.units), "")
        if rule == "real" or not negative.any() or kind_of(unit) not in (MASS_FRACTION, PER_VOLUME):
            return np.zeros(len(table), bool)
        # A per cent may be a change, and then takes many negative values.
        if not rule and "%" in unit and len(set(values[negative])) > 2:
            self.notes.append(
                f"{table.cite()}: {negative.sum()} results of {one.analyte} are negative, and were "
                "used as they are."
            )
            return np.zeros(len(table), bool)
        if not rule and not numbers.likely_codes(values)[negative].all():
            advice = (
                f"If that marks a non-detect: {setting('field.negatives', 'non_detect')}. If it "
                "was measured: real."
            )
            self.problems.append(
                table.cell_error(
                    one.column, int(negative.argmax()), f"is a negative concentration. {advice}"
                )
            )
        return np.asarray(negative)

    def _above_range(self, one: Series, table: Table, above: Flags, values: Floats) -> None:
        if not above.any():
            return
        if np.isnan(values[above]).any():
            raise table.unreadable(one.column, int(np.argmax(above & np.isnan(values))))
        if not self.lab.settings.above_range:
            advice = (
                "Ask the lab for the value, or count it as that limit: "
                f"{setting('field.above_range', 'limit')}."
            )
            raise table.cell_error(
                one.column, int(above.argmax()), f"lies above the lab's range. {advice}"
            )
        self.notes.append(
            f"{table.cite()}: {above.sum()} results of {one.analyte} lie above the lab's range, "
            "and count as its limit. The mean and its upper limit are therefore too low. Ask the "
            "lab to dilute and measure them again."
        )

    def _units(self, one: Series, table: Table, inline: dict[int, str]) -> list[tuple[str, ...]]:
        """All that is said of each row's unit."""
        columns, shared = self._beside(one, "unit")
        columns = [] if shared and one.heading.units else columns[:1]
        cells = table.text(columns[0]) if columns else [""] * len(table)
        known = {
            cell: one.heading.units + (() if table.is_missing(cell) else (cell,))
            for cell in set(cells)
        }
        wanted, settings = self.conversions.wanted[one.analyte], self.lab.settings
        for cell in (
            known if shared and columns and wanted and one.analyte not in settings.units_of else ()
        ):
            if known[cell] and factor(cell, wanted or "", settings.units) != 1:
                advice = setting(f"field.units_of.{one.analyte}", cell)
                raise self.lab.unclear(
                    columns[0],
                    f"gives one unit for several columns of results. If {one.analyte} is in it: "
                    f"{advice}.",
                )
        return [
            known[cell] + (inline[k],) if k in inline else known[cell]
            for k, cell in enumerate(cells)
        ]

    def _scales(
        self,
        one: Series,
        table: Table,
        stated: list[tuple[str, ...]],
        rows: Flags,
        own: bool = True,
    ) -> Floats:
        settings, scale, factors = self.lab.settings, np.ones(len(table)), {}
        declared = settings.units_of.get(one.analyte) if own else None
        for k in np.flatnonzero(rows).tolist():
            if stated[k] not in factors:
                factors[stated[k]] = self.conversions.factor(
                    table, k, one.analyte, stated[k], settings.units, declared
                )
            scale[k] = factors[stated[k]]
        return scale

    def _check_stones(
        self, one: Series, table: Table, values: Floats, stated: list[tuple[str, ...]]
    ) -> None:
        said = (
            any(stated)
            or one.analyte in self.lab.settings.units_of
            or one.analyte in self.recipe.targets
        )
        if (
            self.recipe.parts.get(one.analyte) == "stones"
            and not said
            and 0 < np.nanmax(values, initial=0) <= 1
        ):
            advice = setting(f"field.units_of.{one.analyte}", "g/g")
            raise table.error(
                f"{one.analyte} may be in per cent or a fraction. For a fraction: {advice}; else %."
            )

    def _limits(
        self, one: Series, table: Table, bare: Flags, stated: list[tuple[str, ...]]
    ) -> Floats:
        """The detection limits of these rows in the wanted unit, where the file gives them."""
        limits, (columns, shared) = (
            np.full(len(table), np.nan),
            self._beside(one, "detection_limit"),
        )
        units = next((table.text(k) for k in self._beside(one, "limit_unit")[0]), [""] * len(table))
        sources: list[tuple[Floats, dict[int, str], tuple[str, ...]]] = []
        for column in [] if shared else columns:
            read = table.measurements(column, bare, annotated=True)
            self.problems += read.problems
            heading = result_columns(table, [table.headers[column]])[column]
            sources.append((read.values, read.suffixes, heading.units))
        for caption in table.captions_of(one.column, "limit"):
            alone = Table(
                table.file,
                table.sheet,
                [caption.title],
                [[caption.cell]],
                table.rows[:1],
                table.dialect,
            )
            read, title = (
                alone.measurements(0, annotated=True),
                heading_of(caption.title, caption.title),
            )
            sources.append(
                (
                    np.repeat(read.values, len(table)),
                    {},
                    (*(title.units if title else ()), *read.suffixes.values()),
                )
            )
        for values, inline, heading_units in sources:
            rows = bare & np.isnan(limits) & (values > 0)
            said = [
                (*heading_units, *filter(None, [inline.get(k), units[k]]))
                for k in range(len(table))
            ]
            own = np.array([bool(one) for one in said])
            scale = self._scales(one, table, said, rows & own, own=False) * self._scales(
                one, table, stated, rows & ~own
            )
            limits[rows] = (values * scale)[rows]
        return limits

    def _with_layers(self, found: pd.DataFrame) -> pd.DataFrame:
        """Columns, headers and ids may each give a layer, and must then agree."""
        lab, rows, position = (
            self.lab,
            np.zeros(len(self.table), bool),
            found["position"].to_numpy(),
        )
        rows[position] = True
        taken = lab.irrelevant | set(self.result_columns)
        try:
            layers, used = layers_of(self.table, rows, lab.settings.columns, taken)
        except StratawiseError as error:
            self.problems += error.problems
            return found.iloc[:0]
        lab.used |= used
        known: Any = found[["top", "bottom"]].to_numpy()
        for other in (layers[position], _from_ids(lab, position)):
            for k in np.flatnonzero((np.abs(known - other) > 0).any(axis=1))[:3]:
                text = (
                    "gives two different layers. Name the column that does not hold in "
                    "`field.irrelevant`."
                )
                self.problems.append(self.table.error(text, int(position[k])))
            known = np.where(np.isnan(known), other, known)
        if depth := lab.settings.depth:
            known = np.where(np.isnan(known), [depth[0], depth[-1]], known)
        return found.assign(top=known[:, 0], bottom=known[:, 1])


def _switch(role: str, header: str) -> dict[str, str]:
    """What yes and no mean in a column; its header decides if it was mapped as a qualifier."""
    roles = [role, *(own for own in SWITCHES if squeezed(header) in HEADERS[own])]
    return next((SWITCHES[own] for own in roles if own in SWITCHES), {})


def _is_role(header: str) -> bool:
    return any(squeezed(header) in names for role, names in HEADERS.items() if role != "value")


def _from_ids(lab: LabTable, positions: Ints) -> Floats:
    if not lab.settings.ids:
        return np.full((len(positions), 2), np.nan)
    fields = (lab.from_ids[k] for k in positions)
    return np.array(
        [
            [float(one.get(side, "nan").replace(",", ".")) for side in ("top", "bottom")]
            for one in fields
        ]
    )
