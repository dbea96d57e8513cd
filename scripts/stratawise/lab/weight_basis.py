"""Whether results are by dry weight, by wet weight or by volume, and the way from wet to dry.

dry result = wet result / share of dry matter in the wet sample
"""

import re
from dataclasses import dataclass

import numpy as np

from stratawise.arrays import Flags, Floats
from stratawise.errors import StratawiseError, counted
from stratawise.files.conversion import MASS_FRACTION, VOLUME_FRACTION, kind_of, parse, split_basis
from stratawise.files.table import Table, folded
from stratawise.lab.column_clues import is_remark_header
from stratawise.lab.result_layout import AnalyteColumn, ResultLayout
from stratawise.lab.surroundings import (
    all_lines,
    clauses_about,
    clauses_in,
    column_lines,
    names_pattern,
)
from stratawise.lab.units_around import speaks_of_volume
from stratawise.measurements.headings import squeezed
from stratawise.measurements.stated_units import Conversions

# Most certificates say that they "relate to the samples as received", which states no basis.
_WET = re.compile(
    r"(?i)\b(wet|fresh|moist)[- ](weight|wt|mass|matter|basis|bulk density)|\b(ww|w\.w\.)(?!\w)"
    r"|(as[- ]received|as[- ]is|field[- ]moist)\W*(basis|weight)|basis\W+(wet|as[- ]received|fresh)"
    r"|(reported|expressed|given) (on |as |an |a )*(as[- ]received|wet|fresh)"
    r"|(not|un) ?(been )?(corrected|adjusted) (for|to) (moisture|water|dry)"
    r"|not (moisture|dry[- ]weight)[- ]corrected|no moisture correction"
    r"|frisch(masse|gewicht|substanz)|originalsubstanz|poids (frais|humide)"
    r"|(sur|produit|matière) brute?\b|(peso|base) (fresc|húmed|úmid)[oa]|vers gewicht"
)
_DRY = re.compile(
    r"(?i)\bdry[- ](weight|wt|mass|matter|basis|soil)|basis\W+dry|trocken"
    r"|(sur|produit|matière|poids) s[eè]c|(peso|base) sec[oa]|oven[- ]dr"
)
# A clause about the water itself, or a legend that explains an abbreviation.
_NOT_OF_RESULTS = re.compile(r"(?i)^\W*(notes?\W+)?(moisture|water|dry matter|(total )?solids)|=")
_MOISTURE_NAME = re.compile(
    r"(percent)?(moist(ure)?|water)(content)?(percent)?|wassergehalt|humidité"
)
_DRY_MATTER_NAME = re.compile(
    r"(percent|total)?(drymatter|dryresidue|solids)|trocken\w+|dm|ts|matièresèche|drogestof"
)
_BY_MASS = re.compile(r"(?i)w/w|m/m|\bwt\b|mass|weight|gew|g ?/ ?k?g")

# Air-dry soil holds over 1% of water, and sludge over 1% of solids.
_LEAST_SHARE = 0.01


def is_by_dry_mass(unit: str | None) -> bool:
    """Return whether a unit is a share of the soil's mass, and does not say that this is wet."""
    parsed = parse(unit) if unit else None
    return parsed is not None and parsed.kind == MASS_FRACTION and not parsed.wet


def as_share_of_stones(layout: ResultLayout, analyte: str, unit: str) -> str:
    """Return a unit as it is, or "%" for stones in a per cent of the kind that the stock takes.

    Refuse stones whose per cent is by volume where it should be by mass, and the reverse.
    """
    stocks = [target.stock for target in layout.derivation.targets.values() if target.stock]
    measures = {stock.stones_by for stock in stocks if stock.stones == analyte}
    if not measures or "%" not in unit or kind_of(layout.derivation.unit(analyte)) != MASS_FRACTION:
        return unit
    if kind_of(unit) == VOLUME_FRACTION:
        stated = "volume"
    elif _BY_MASS.search(unit):
        stated = "mass"
    else:
        return unit
    if stated in measures:
        return "%"
    table = layout.lab.table
    raise table.error(
        f"{analyte} is by {stated} ({unit}), but the stock has `stones_by: {measures.pop()}`. Ask "
        f"the lab for that share. If the label is wrong, correct it with "
        f"{table.dialect.own_key(f'units_of.{analyte}')}."
    )


@dataclass(frozen=True)
class WeightBasis:
    """Reads the basis of one analyte's results. `table` has only their rows."""

    layout: ResultLayout
    results: AnalyteColumn
    table: Table
    conversions: Conversions
    notes: list[str]

    def read(self, unit_bases: list[str], has_result: Flags) -> tuple[list[str], Floats]:
        """Return each row's basis, and the share of dry matter by which to divide its result.

        `unit_bases` has what each row's unit says. Wet results that cannot be turned into the
        dry ones that are wanted are refused.
        """
        bases, witness = self._bases(unit_bases)
        is_wet = has_result & (np.array(bases, object) == "wet")
        dry_shares = np.ones(len(self.table))
        wanted = self.conversions.wanted[self.results.analyte]
        is_density = self.layout.derivation.parts.get(self.results.analyte) == "density"
        if is_by_dry_mass(wanted):
            self._refuse_results_by_volume()
            self._note_unstated_basis(bases)
        if is_wet.any() and (is_by_dry_mass(wanted) or is_density):
            stated_shares = self._declared_dry_shares()
            if stated_shares is None:
                raise self._wet_weight_error(is_wet, witness)
            self._check_shares(stated_shares, is_wet)
            # A density gains by its water, and a concentration loses.
            dry_shares[is_wet] = 1 / stated_shares[is_wet] if is_density else stated_shares[is_wet]
            self.notes.append(
                f"{self.table.cite()}: {counted(int(is_wet.sum()), 'result')} of "
                f"{self.results.analyte} were converted from wet to dry weight."
            )
        return bases, dry_shares

    def _bases(self, unit_bases: list[str]) -> tuple[list[str], str]:
        """Return each row's basis, and the words for a message on what says that it is wet."""
        lab = self.layout.lab
        columns = self._basis_columns()
        if lab.settings.basis:
            return [lab.settings.basis] * len(self.table), f"`{lab.key}.basis`"
        bases = unit_bases
        witness = "its unit"
        for column in columns:
            cells = self.table.text(column)
            is_remark = is_remark_header(self.table.headers[column])
            stated = {cell: _basis_in_cell(cell, is_remark) for cell in set(cells)}
            if "wet" in stated.values():
                witness = f'column "{self.table.headers[column]}"'
            if any(stated.values()):
                bases = [max(basis, stated[cell]) for basis, cell in zip(bases, cells, strict=True)]
        general, clause = self._basis_around()
        if general == "wet" and "" in bases:
            witness = f'"{clause}"'
        return [basis or general for basis in bases], witness

    def _basis_columns(self) -> list[int]:
        """Return the columns that may give a row's basis: those for it, and those of remarks."""
        lab = self.layout.lab
        headers = lab.table.headers
        columns = self.layout.companions(self.results, "basis").columns
        for column in sorted(lab.relevant):
            if "basis" in folded(headers[column]).split("_") and self.layout.is_long:
                lab.used.add(column)
                columns.append(column)
            elif is_remark_header(headers[column]):
                columns.append(column)
        return columns

    def _basis_around(self) -> tuple[str, str]:
        """Return the basis that the header or the text around the table states, and its clause."""
        table = self.table
        analyte = self.results.analyte
        column = self.results.column
        clauses = clauses_about(all_lines(table), self.layout.lab_names[analyte])
        tiers = [clauses_in([table.headers[column], *column_lines(table, column)]), clauses.own]
        if self.layout.derivation.parts.get(analyte) not in ("density", "stones"):
            tiers.append([clause for clause in clauses.others if self._is_general(clause)])
        for tier in tiers:
            statements = [clause for clause in tier if not _NOT_OF_RESULTS.search(clause)]
            stated = {_basis_in_clause(clause): clause for clause in statements}
            for basis in ("wet", "dry"):
                if basis in stated:
                    return basis, stated[basis]
        return "", ""

    def _is_general(self, clause: str) -> bool:
        """Return whether a clause speaks of all results, and not of another analyte alone."""
        if re.search(r"(?i)\b(all|metals|elements|other)\b", clause):
            return True
        layout = self.layout
        names = [
            name for other in layout.analyte_columns for name in layout.lab_names[other.analyte]
        ]
        names += [name for name in layout.unread_names if not _is_about_water(name)]
        return not names_pattern(tuple(names)).match(re.sub(r"(?i)^\W*(notes?\W+)?", "", clause))

    def _note_unstated_basis(self, bases: list[str]) -> None:
        """Warn if the lab measured the samples' water, but does not say that it allowed for it."""
        names = list(filter(_is_about_water, self.layout.unread_names))
        if not names or any(bases):
            return
        note = (
            f'{self.table.cite()} has "{names[0]}", but does not say whether its results are by '
            "dry weight. They were taken to be dry. To confirm or correct that, set "
            f"{self.table.dialect.own_key('basis')}."
        )
        if note not in self.notes:
            self.notes.append(note)

    def _refuse_results_by_volume(self) -> None:
        """Refuse results that the text around them says are per volume of soil."""
        analyte = self.results.analyte
        settings = self.layout.lab.settings
        clause = speaks_of_volume(self.layout, analyte)
        if clause and not (settings.basis or analyte in settings.units_of):
            raise self.table.error(
                f'"{clause}" says that {analyte} is by volume, but it must be by mass. Ask the lab '
                "for that. If it is by dry mass after all, set "
                f"{self.table.dialect.own_key('basis')}."
            )

    def _declared_dry_shares(self) -> Floats | None:
        """Return each row's share of dry matter, if the settings say where the table has it."""
        mapped = self.layout.lab.settings.columns
        if "dry_matter" in mapped:
            percent = self._percentages(mapped["dry_matter"])
            return None if percent is None else percent / 100
        percent = self._percentages(mapped["moisture"]) if "moisture" in mapped else None
        return None if percent is None else 1 - percent / 100

    def _percentages(self, name: str) -> Floats | None:
        """Return each row's value in the column of this name, or in a long table its sample's."""
        lab = self.layout.lab
        column = lab.table.find(name)
        if column is not None:
            lab.used.add(column)
            return self.table.numbers(column)
        if name not in self.layout.unread_names:
            return None
        is_named = np.array(lab.cells(lab.use_column("analyte"))) == name
        values = lab.table.only(is_named).numbers(self.results.column)
        samples = self.layout.sample_keys()
        named_samples = [samples[row] for row in np.flatnonzero(is_named)]
        by_sample = dict(zip(named_samples, values, strict=True))
        rows = np.flatnonzero(self.results.rows)
        return np.array([by_sample.get(samples[row], np.nan) for row in rows])

    def _check_shares(self, dry_shares: Floats, is_wet: Flags) -> None:
        """Refuse a wet result whose dry matter is absent, impossible or not in per cent."""
        shares = dry_shares[is_wet]
        is_possible = (shares > 0) & (shares <= 1)
        are_fractions = (np.minimum(shares, 1 - shares) < _LEAST_SHARE).all() and (shares < 1).any()
        if are_fractions or not is_possible.all():
            row = int(np.flatnonzero(is_wet)[is_possible.argmin()])
            raise self.table.error(
                f"{self.results.analyte} is by wet weight, and the sample has no moisture or dry "
                "matter in per cent of its wet mass. Ask the lab for it, or leave the row out with "
                f"`{self.layout.lab.key}.keep`.",
                row,
            )

    def _wet_weight_error(self, is_wet: Flags, witness: str) -> StratawiseError:
        """Return the error for wet results, with the way to dry ones if the table has one."""
        dialect = self.table.dialect
        results = counted(int(is_wet.sum()), "result")
        opening = (
            f"{witness} says that {self.results.analyte} is by wet weight, but it must be dry."
        )
        advice = self._advice_on_water(results) or (
            f"Ask the lab for {results} by dry weight. If the file has those too, choose them with "
            f"`{dialect.key}.keep`. If it has the samples' water, name that in "
            f"`{dialect.key}.columns` as moisture or dry_matter."
        )
        overrule = f"If they are dry after all, set {dialect.own_key('basis')}."
        return self.table.error(f"{opening} {advice} {overrule}")

    def _advice_on_water(self, results: str) -> str | None:
        """Return the line that names the table's dry matter or moisture, if it has either."""
        kinds = [
            ("dry_matter", _DRY_MATTER_NAME, "dry matter"),
            ("moisture", _MOISTURE_NAME, "water"),
        ]
        for role, pattern, noun in kinds:
            for name in self.layout.unread_names:
                is_of_dry_mass = role == "moisture" and re.search(r"(?i)dry|dw|grav", name)
                if pattern.fullmatch(squeezed(name)) and not is_of_dry_mass:
                    line = self.table.dialect.own_setting("columns", {role: name})
                    return (
                        f'If "{name}" is the {noun} in per cent of the wet sample: {line}, which '
                        f"converts {results}."
                    )
        return None


def _is_about_water(name: str) -> bool:
    """Return whether a column or an analyte is the moisture or the dry matter."""
    return any(pattern.fullmatch(squeezed(name)) for pattern in (_MOISTURE_NAME, _DRY_MATTER_NAME))


def _basis_in_clause(clause: str) -> str:
    """Return the basis that a clause states, also if it is no more than "wet" or "as received"."""
    rest, basis = split_basis(clause)
    return _basis_in_cell(clause, in_prose=True) if rest else basis


def _basis_in_cell(text: str, in_prose: bool) -> str:
    """Return "wet", "dry" or "". In prose, the word "wet" alone describes the ground."""
    if _WET.search(text):
        return "wet"
    if _DRY.search(text):
        return "dry"
    if in_prose:
        return ""
    return {"w": "wet", "ar": "wet", "d": "dry"}.get(text.casefold()) or split_basis(text)[1]
