"""The annex's formulas for each kind of target.

A ratio and a sensor's mean are short formulas of plain means, and a class's share is the plain mean
of ones and zeros. So each of those ingredients gets rows in the sheets of values and of means.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from stratawise.analysis.linked_sites import LinkedSites
from stratawise.analysis.round_analysis import Analysis
from stratawise.analysis.round_history import RoundHistory
from stratawise.arrays import Floats
from stratawise.config.derivation import class_of, is_share, target_of
from stratawise.estimation.parts import WHOLE
from stratawise.estimation.protocol import CLASSICAL
from stratawise.estimation.ratio import RatioOfTotals
from stratawise.estimation.sensor_mean import SensorMean
from stratawise.files.formula_book import BookSheet
from stratawise.report.annex_calculation import WEIGHTED_MEAN, PartCalculation, write_calculation
from stratawise.report.annex_strata import (
    CURRENT,
    EARLIER,
    MEAN,
    Ingredient,
    TargetStrata,
    has_textbook_variance,
)
from stratawise.report.reported_estimates import ReportedEstimates, ReportedRow

_ERROR_IS_GIVEN = "A number from stratawise: it is not that of a plain mean"


class WorkingSheets(NamedTuple):
    """The calculation, and the two sheets that it rests on."""

    calculation: BookSheet
    means: BookSheet
    values: BookSheet


@dataclass(frozen=True)
class ShareCalculation(PartCalculation):
    """Writes the share and the area of one class."""

    def _recorded(self, statistic: str) -> ReportedRow | None:
        share = self.strata.target
        if statistic.endswith("change"):
            statistic += "_in_share"
        return self.estimates.find(target_of(share), self.part, f"{statistic}_of_{class_of(share)}")

    def write_mean(self) -> None:
        """Add the share, its classical error, and the area."""
        share = self._recorded("share")
        area = self._recorded("area")
        if share is None or area is None:
            return
        how = f"{WEIGHTED_MEAN}. A site counts 1 in this class, and else 0"
        cell = self._add("Share", "", self._weighted(MEAN), how, share.estimate)
        if has_textbook_variance(self._analysis, self.strata.target):
            how = "The root of the sum of W² times the variance of the mean. The limits are wider"
            recorded = share.se if share.method == CLASSICAL else None
            error = f"SQRT({self._variance(MEAN)})"
            self._add("Classical error of the share", "", error, how, recorded)
        formula = f"{cell}*{self._area_formula()}"
        self._add("Area of the class", area.unit, formula, "Times the area", area.estimate)


@dataclass(frozen=True)
class CombinedCalculation(PartCalculation):
    """Writes an estimate that is made of the means of several `ingredients`."""

    ingredients: Sequence[TargetStrata] = ()

    def _estimate(self, header: str) -> tuple[str, str]:
        """Add the rows that a round's estimate rests on. Return its formula, and that in words."""
        raise NotImplementedError

    def _ingredient_means(self, header: str) -> list[str]:
        """Add a row for the mean of each ingredient in a round, and return their addresses."""
        cells = []
        for strata in self.ingredients:
            assert strata.ingredient is not None
            formula = replace(self, strata=strata)._weighted(MEAN, header)
            figure = f"Mean of {strata.ingredient.name}, {header.lower()}"
            how = "The sum over strata of the net weight times the mean"
            cells.append(self._add(figure, "", formula, how if self.is_net else WEIGHTED_MEAN))
        return cells

    def write_mean(self) -> None:
        """Add the estimate, and its recorded error."""
        mean = self._recorded("mean")
        if mean is None:
            return
        formula, how = self._estimate(CURRENT)
        self._add("Mean", mean.unit, formula, how, mean.estimate)
        self._add("Error in force", mean.unit, mean.se, _ERROR_IS_GIVEN)

    def _change_formula(self, change: ReportedRow) -> tuple[str | float, str]:
        earlier, _ = self._estimate(EARLIER)
        current, how = self._estimate(CURRENT)
        return f"({current})-({earlier})", f"{how}; less the same for the earlier round"

    def _write_errors(self, change: ReportedRow) -> str:
        return self._add("Error of the change", change.unit, change.se, _ERROR_IS_GIVEN)


@dataclass(frozen=True)
class RatioCalculation(CombinedCalculation):
    """Writes a ratio, whose ingredients are its numerators and its divisors."""

    def _estimate(self, header: str) -> tuple[str, str]:
        numerator, divisor = self._ingredient_means(header)
        return f"{numerator}/{divisor}", "The first mean, converted if need be, over the second"

    def _change_formula(self, change: ReportedRow) -> tuple[str | float, str]:
        if self.is_net:
            return change.estimate, "A number from stratawise: the ratios' changes, net"
        return super()._change_formula(change)


@dataclass(frozen=True)
class SensorCalculation(CombinedCalculation):
    """Writes a sensor's mean, from the assays, all readings, and the readings beside assays."""

    def _estimate(self, header: str) -> tuple[str, str]:
        assays, readings, paired_readings = self._ingredient_means(header)
        rule = _sensor_rule(self.strata.rounds[header], self.strata.target)
        how = "A number from stratawise: the assays on their readings, by weighted least squares"
        slope = self._add(f"Slope, {header.lower()}", "", rule.corrected.slope, how)
        formula = f"{assays}+{slope}*({readings}-{paired_readings})"
        return formula, "The assays, plus the slope times all readings less those of assayed sites"


def _sensor_rule(analysis: Analysis, target: str) -> SensorMean:
    rule = analysis.samples[target].mean_rule
    assert isinstance(rule, SensorMean)
    return rule


def _sensor_ingredients(target: str) -> list[Ingredient]:
    def readings(analysis: Analysis) -> Floats:
        """Return the readings that count, which a stratum without assays has none of."""
        sample = analysis.samples[target]
        counts = np.isin(np.arange(len(analysis.sites)), sample.sites[sample.inside])
        return np.where(counts, analysis.values[target], np.nan)

    def assays(analysis: Analysis) -> Floats:
        """Return the marked assays that have a reading."""
        marked = analysis.results.assays(target)
        assert marked is not None
        return np.where(np.isnan(readings(analysis)), np.nan, marked)

    def paired_readings(analysis: Analysis) -> Floats:
        """Return the readings at the sites of those assays."""
        return np.where(np.isnan(assays(analysis)), np.nan, readings(analysis))

    return [
        Ingredient("assays", assays),
        Ingredient("all readings", readings),
        Ingredient("readings of assayed sites", paired_readings),
    ]


def _ratio_ingredients(target: str, parts: Sequence[str]) -> list[Ingredient]:
    numerator, divisor = parts
    return [
        Ingredient(numerator, lambda analysis: analysis.values[target]),
        Ingredient(divisor, lambda analysis: analysis.results.divisors(target)),
    ]


def _rule_type(analysis: Analysis, target: str) -> type:
    sample = analysis.samples.get(target)
    return type(sample.mean_rule if sample else None)


def is_of_one_kind(linked: LinkedSites, target: str) -> bool:
    """Return whether all rounds estimate a target in the same way, as with a sensor or without."""
    return len({_rule_type(analysis, target) for analysis in linked.rounds}) == 1


def write_target(
    sheets: WorkingSheets,
    linked: LinkedSites,
    target: str,
    history: RoundHistory,
    estimates: ReportedEstimates,
) -> None:
    """Add all rows of a target, or of a class's share, to the three sheets."""
    rule_type = _rule_type(history.current, target)
    ingredients: Sequence[Ingredient | None] = [None]
    if rule_type is RatioOfTotals:
        ingredients = _ratio_ingredients(
            target, history.current.plan.definitions[target].companions
        )
    elif rule_type is SensorMean:
        ingredients = _sensor_ingredients(target)
    all_strata = [
        TargetStrata(sheets.values, sheets.means, linked, target, each) for each in ingredients
    ]
    for strata in all_strata:
        strata.write()

    arguments = (sheets.calculation, all_strata[0], history, estimates, WHOLE)
    whole = ShareCalculation(*arguments) if is_share(target) else PartCalculation(*arguments)
    if rule_type is RatioOfTotals:
        whole = RatioCalculation(*arguments, ingredients=all_strata)
    elif rule_type is SensorMean:
        whole = SensorCalculation(*arguments, ingredients=all_strata)
    write_calculation(whole, all_strata)
