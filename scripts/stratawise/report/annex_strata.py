"""The annex's two working sheets: each site's values, and from them each stratum's figures."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from stratawise.analysis.controls import ControlledRound
from stratawise.analysis.credits import is_matched
from stratawise.analysis.linked_sites import LinkedSites
from stratawise.analysis.round_analysis import Analysis
from stratawise.arrays import Floats, Ints
from stratawise.config.derivation import target_of
from stratawise.estimation.parts import WHOLE, Part
from stratawise.estimation.protocol import CLASSICAL
from stratawise.files.formula_book import BookSheet, CellFormula
from stratawise.hectares import SQUARE_METRES_PER_HECTARE

EARLIER = "Earlier round"
CURRENT = "This round"
CHANGE = "Change"
TERM = "Term of the change"
AREA = "Area that it stands for"
COUNT = "Sites"
MEAN = "Mean"
DEVIATION = "Standard deviation"
CORRECTION = "Finite correction"
VARIANCE = "Variance of the mean"
CHANGE_VARIANCE = "Variance of the change"
OUTSIDE = "Sites outside"
AREA_FACTOR = "Factor for the unsure area"
NET_WEIGHT = "Weight in the net change"
# Composites are averaged like the sites of one stratum.
_COMPOSITES = "composites"
# Weights that differ by less than this are equal but for rounding.
_EQUAL_WEIGHTS = 1e-9


def values_sheet() -> BookSheet:
    """Return the empty sheet of the sites' values."""
    return BookSheet("Values", ["Target", "Stratum", "Site", EARLIER, CURRENT, CHANGE, TERM])


def means_sheet() -> BookSheet:
    """Return the empty sheet of the strata's figures."""
    names = ["Target", "Round", "Domain", "Stratum"]
    figures = [AREA, COUNT, OUTSIDE, MEAN, DEVIATION, CORRECTION, VARIANCE, AREA_FACTOR]
    return BookSheet("Means", [*names, *figures, CHANGE, CHANGE_VARIANCE, NET_WEIGHT])


def has_formulas(analysis: Analysis, target: str) -> bool:
    """Return whether the sites of each stratum weigh the same, so that plain means serve."""
    sample = analysis.samples.get(target)
    if sample is None:
        return bool(analysis.plan.composites)
    return bool(np.ptp(sample.relative_weight) <= _EQUAL_WEIGHTS)


def has_textbook_variance(analysis: Analysis, target: str) -> bool:
    """Return whether a mean's variance is a sum over its strata, with none joined or lone."""
    sample = analysis.samples.get(target)
    if sample is None:
        return analysis.result_count(target, WHOLE) > 1
    groups = sample.estimators[CLASSICAL].group
    are_strata = len(set(groups)) == len(set(sample.stratum))
    return bool(are_strata and not sample.lone_groups[groups].any())


def _results(analysis: Analysis, values: Floats, places: Ints) -> pd.DataFrame:
    """Return the sites that have a result, with their strata, under their places."""
    sites = analysis.sites[["site_id", "stratum"]].assign(value=values)
    if analysis.plan.composites:
        sites["stratum"] = _COMPOSITES
    return sites.set_axis(places).dropna(subset="value")


class Ingredient(NamedTuple):
    """Values whose means go into a target's estimate, such as a ratio's divisors.

    `values_in` gives them for all of a round's sites, with NaN at those that do not count.
    """

    name: str
    values_in: Callable[[Analysis], Floats]


@dataclass
class TargetStrata:
    """One target's rows in the two sheets, for a round and its baseline, if it has one.

    With an `ingredient`, the rows are its own, and have means but no variances.
    """

    values: BookSheet
    means: BookSheet
    linked: LinkedSites
    target: str
    ingredient: Ingredient | None = None
    # For each round, the row of each stratum that has results, in the plan's order.
    rows: dict[str, dict[str, int]] = field(default_factory=dict)
    # The revisited strata in which some site has a result in one round only.
    with_unpaired_sites: set[str] = field(default_factory=set)

    @property
    def is_paired(self) -> bool:
        """Whether the two rounds share sites."""
        return self.linked.method == "paired"

    @property
    def label(self) -> str:
        """What the column of targets says in its rows."""
        return (
            f"{target_of(self.target)}: {self.ingredient.name}" if self.ingredient else self.target
        )

    @cached_property
    def rounds(self) -> dict[str, Analysis]:
        """The rounds, under the headers of their values."""
        headers = [EARLIER, CURRENT][-len(self.linked.rounds) :]
        return dict(zip(headers, self.linked.rounds, strict=True))

    def write(self) -> None:
        """Add the rows of the sites, and those of the strata."""
        results = {}
        for header, places in zip(self.rounds, self.linked.places, strict=True):
            analysis = self.rounds[header]
            values = analysis.values[self.target]
            if self.ingredient:
                values = self.ingredient.values_in(analysis)
            results[header] = _results(analysis, values, places)
        if self.is_paired:
            site_rows = dict.fromkeys(results, self._write_sites(results))
        else:
            site_rows = {header: self._write_sites({header: results[header]}) for header in results}
        for header, analysis in self.rounds.items():
            counts = results[header]["stratum"].value_counts()
            names = [name for name in (*analysis.plan.strata.names, _COMPOSITES) if name in counts]
            self.rows[header] = {
                name: self._write_stratum(header, name, site_rows[header][name], counts[name])
                for name in dict.fromkeys(names)
            }
        if self.is_paired and not self.ingredient:
            for name in self.rows[CURRENT].keys() & self.rows[EARLIER].keys():
                self._write_change(name, site_rows[CURRENT][name])

    def _write_sites(self, results: dict[str, pd.DataFrame]) -> dict[str, list[int]]:
        """Add a row for each site with a result in any of these rounds. Return each stratum's."""
        sites = pd.concat(reversed(results.values()))
        sites = sites[~sites.index.duplicated()].sort_values("stratum", kind="stable")
        by_place = {header: table["value"].to_dict() for header, table in results.items()}
        rows: dict[str, list[int]] = {}
        for place, site, stratum in sites[["site_id", "stratum"]].itertuples():
            known = {
                header: values[place] for header, values in by_place.items() if place in values
            }
            row = self.values.add({"Target": self.label, "Stratum": stratum, "Site": site, **known})
            if len(known) == 2:
                change = f"{self.values.cell(CURRENT, row)}-{self.values.cell(EARLIER, row)}"
                self.values.fill(CHANGE, row, CellFormula(change))
            rows.setdefault(stratum, []).append(row)
        return rows

    def _write_stratum(self, header: str, name: str, site_rows: list[int], count: int) -> int:
        analysis = self.rounds[header]
        part = WHOLE if analysis.plan.composites else Part(name, "stratum")
        cell_area = analysis.plan.geometry.cell_area or SQUARE_METRES_PER_HECTARE
        values = self.values.span(header, site_rows)
        row = self.means.next_row
        cells = {
            "Target": self.label,
            "Round": analysis.name,
            "Domain": _domain_of(analysis, name),
            "Stratum": name,
            AREA: analysis.size(self.target, part) * cell_area / SQUARE_METRES_PER_HECTARE,
            COUNT: CellFormula(f"COUNT({values})"),
            MEAN: CellFormula(f"AVERAGE({values})"),
        }
        if self.ingredient:
            return self.means.add(cells)
        cells[CORRECTION] = self._correction(analysis, name)
        outside_count = len(self._outside(header, name))
        if outside_count:
            cells[OUTSIDE] = outside_count
            n = self.means.cell(COUNT, row)
            outside = self.means.cell(OUTSIDE, row)
            factor = f"{self.means.cell(CORRECTION, row)}*{outside}/{n}/({n}+{outside}-1)"
            cells[AREA_FACTOR] = CellFormula(factor)
        if count > 1:
            cells[DEVIATION] = CellFormula(f"STDEV({values})")
            variance = f"{self.means.cell(DEVIATION, row)}^2/{self.means.cell(COUNT, row)}"
            cells[VARIANCE] = CellFormula(variance + self._corrections(row, bool(outside_count)))
        return self.means.add(cells)

    def _outside(self, header: str, stratum: str) -> set[int]:
        """Return the places of a stratum's sites that lay outside the population in a round."""
        sites = self.rounds[header].sites
        places = self.linked.places[list(self.rounds).index(header)]
        return set(places[(sites["status"] == "outside") & (sites["stratum"] == stratum)])

    def _corrections(self, row: int, has_outside: bool) -> str:
        """Return the factors on s² / n. Sites outside count among those that s² is taken over."""
        factors = f"*{self.means.cell(CORRECTION, row)}"
        if not has_outside:
            return factors
        n = self.means.cell(COUNT, row)
        all_sites = f"{n}+{self.means.cell(OUTSIDE, row)}"
        return f"{factors}*({n}-1)/{n}*({all_sites})/({all_sites}-1)"

    @property
    def has_textbook_change(self) -> bool:
        """Whether the variance of the change is a sum over strata.

        On revisited sites, a stratum with sites outside must be the same in both rounds.
        """
        if not all(has_textbook_variance(each, self.target) for each in self.rounds.values()):
            return False
        if not self.is_paired or self.rounds[CURRENT].plan.composites:
            return True
        return all(map(self._keeps_its_area, self.rounds[CURRENT].plan.strata.names))

    def _keeps_its_area(self, name: str) -> bool:
        outside = self._outside(CURRENT, name)
        if outside != self._outside(EARLIER, name):
            return False
        if not outside:
            return True
        before, after = (
            each.size(self.target, Part(name, "stratum")) for each in self.linked.rounds
        )
        return before == after and name not in self.with_unpaired_sites

    def _correction(self, analysis: Analysis, name: str) -> float:
        """Return 1 - n / N for a stratum of a list, and 1 for ground."""
        sample = analysis.samples.get(self.target)
        if sample is None:
            return 1.0
        classical = sample.estimators[CLASSICAL]
        first_site = np.argmax(analysis.plan.strata.names[sample.stratum] == name)
        return float(classical.correction[classical.group[first_site]])

    def _write_change(self, name: str, site_rows: list[int]) -> None:
        """Add a revisited stratum's change, and its variance if both rounds have two results."""
        row = self.rows[CURRENT][name]
        changes = self.values.span(CHANGE, site_rows)
        pair_count = sum(self.values.has(CHANGE, site) for site in site_rows)
        if pair_count == len(site_rows) or self.rounds[CURRENT].plan.composites:
            self.means.fill(CHANGE, row, CellFormula(f"AVERAGE({changes})"))
            corrections = self._corrections(row, self.means.has(OUTSIDE, row))
            variance = f"VAR({changes})/COUNT({changes}){corrections}"
            if pair_count > 1:
                self.means.fill(CHANGE_VARIANCE, row, CellFormula(variance))
            return
        self.with_unpaired_sites.add(name)
        earlier_mean = self.means.cell(MEAN, self.rows[EARLIER][name])
        self.means.fill(CHANGE, row, CellFormula(f"{self.means.cell(MEAN, row)}-{earlier_mean}"))
        if all(self.means.has(VARIANCE, rows[name]) for rows in self.rows.values()):
            count = len(site_rows)
            for site in site_rows:
                self.values.fill(TERM, site, self._term(name, site, count))
            terms = self.values.span(TERM, site_rows)
            self.means.fill(
                CHANGE_VARIANCE, row, CellFormula(f"DEVSQ({terms})*{count}/{count - 1}")
            )

    def _term(self, name: str, site: int, union_count: int) -> CellFormula:
        """Return a site's term of the change, in a stratum where some have one result only."""
        text = ""
        for header, sign in ((CURRENT, ""), (EARLIER, "-")):
            if not self.values.has(header, site):
                continue
            mean = self.means.span(MEAN, [self.rows[header][name]])
            n = self.means.span(COUNT, [self.rows[header][name]])
            text += f"{sign}({self.values.cell(header, site)}-{mean})/{n}"
            if not self.values.has(CHANGE, site):
                text += f"*SQRT({n}/({n}-1)*{union_count - 1}/{union_count})"
        return CellFormula(text)

    def rows_in(self, header: str, part: Part) -> list[int]:
        """Return the rows of a round's strata in a domain or in the whole area."""
        analysis = self.rounds[header]
        return [
            row
            for name, row in self.rows[header].items()
            if part in (WHOLE, Part(_domain_of(analysis, name)))
        ]

    def write_net_weights(self) -> None:
        """Give each stratum its weight in the net change. Those of the control are negative."""
        current = ControlledRound(self.rounds[CURRENT])
        matched = is_matched(self.linked, self.target, current.shares(self.target, current.project))
        areas = {domain: self._area(CURRENT, domain) for domain in current.project}
        for header in self.rounds:
            for domain in current.project:
                share = f"*{areas[domain]}/({'+'.join(areas.values())})" if len(areas) > 1 else ""
                self._weight_by_area(header, domain, share)
            if matched:
                self._weight_as_project(header)
            else:
                self._weight_by_area(header, current.control, "*-1")

    def _area(self, header: str, part: Part) -> str:
        return f"SUM({self.means.span(AREA, self.rows_in(header, part))})"

    def _weight_by_area(self, header: str, domain: Part, times: str) -> None:
        for row in self.rows_in(header, domain):
            weight = f"{self.means.cell(AREA, row)}/{self._area(header, domain)}{times}"
            self.means.fill(NET_WEIGHT, row, CellFormula(weight))

    def _weight_as_project(self, header: str) -> None:
        """Give each control stratum the weights of the project's strata that it stands for."""
        leading = CURRENT if self.is_paired else header
        controlled = ControlledRound(self.rounds[leading])
        for control in self.rows[header].keys() & set(controlled.strata_of(controlled.control)):
            weights = [
                f"-{self.means.cell(NET_WEIGHT, row)}"
                for name, row in self.rows[leading].items()
                if controlled.control_of.get(name) == control
            ]
            self.means.fill(
                NET_WEIGHT, self.rows[header][control], CellFormula("".join(weights) or "0")
            )


def _domain_of(analysis: Analysis, stratum: str) -> str:
    strata = analysis.plan.strata
    return str(dict(zip(strata.names, strata.domains, strict=True)).get(stratum, WHOLE.name))
