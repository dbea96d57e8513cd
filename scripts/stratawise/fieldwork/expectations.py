"""Hold a round's new results against the sealed map, the earlier round, and one another."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np
import pandas as pd

from stratawise.arrays import Floats
from stratawise.config.survey import Round
from stratawise.errors import StratawiseError, counted, listing, raise_all
from stratawise.estimation.protocol import MAP
from stratawise.fieldwork.observations import Observations
from stratawise.fieldwork.ratio_checks import check_same_ratio_units
from stratawise.lab.unit_slips import Discrepancy, discrepancy_between, discrepancy_from_map
from stratawise.lab.value_checks import Surprise, comparable_values, top_layer
from stratawise.measurements.labels import amounts_among
from stratawise.planning.plan import Plan

# What a round's `confirmed` calls a file's sampling dates.
DATES = "sampled_on"
# Honest results of two rounds seldom agree in every digit at so many sites.
_FEWEST_COPIES = 6
_MAP = "the sealed map"


class EarlierRound(NamedTuple):
    """The name of the round that a change is given since, and what was read in it."""

    name: str
    observations: Observations


class _Comparison(NamedTuple):
    """How a batch differs from a `witness`. To confirm any of `other_files` confirms it too."""

    witness: str
    discrepancy: Discrepancy | None
    other_files: Sequence[str] = ()


def unconfirmed(
    surprises: list[Surprise], declared: Round, round_name: str, notes: list[str]
) -> list[StratawiseError]:
    """Return a problem for each surprise that is not confirmed, and add a note on the others."""
    key = f"rounds.{round_name}.confirmed"
    problems = []
    for analyte, file_names, error in surprises:
        patterns = declared.confirmed.get(analyte, [])
        if any(_is_named(name, patterns) for name in file_names):
            finding = error.text.partition(". ")[0]
            notes.append(f"{listing(file_names)}: {finding}. `{key}` says that this is right.")
        else:
            text = f"{error.text} If the file is right as it is, name it in `{key}.{analyte}`."
            problems.append(StratawiseError(text, error.file, error.place))
    return problems


def _is_named(name: str, patterns: list[str]) -> bool:
    """Return whether a file or a sheet matches a pattern, or lies in a file that does."""
    return any(
        name == pattern or name.startswith(f"{pattern}/") or fnmatchcase(name, pattern)
        for pattern in patterns
    )


def check_against_expectations(
    plan: Plan, observations: Observations, earlier: EarlierRound | None, declared: Round
) -> list[str]:
    """Refuse results that look like a slip of the unit, or like another round's. Return notes."""
    judge = _Judge(plan, observations, earlier, notes=[])
    surprises = [*judge.slips_of_analytes(), *judge.slips_of_derived_targets()]
    if earlier is not None:
        check_same_ratio_units(plan, observations, earlier.observations, earlier.name)
        surprises += _files_of_earlier_round(observations, earlier)
        judge.notes.extend(_copied_results(observations, earlier))
    raise_all(unconfirmed(surprises, declared, plan.name, judge.notes))
    return judge.notes


@dataclass(frozen=True)
class _Judge:
    """Compares each batch with the best witnesses that there are. Doubts go to `notes`."""

    plan: Plan
    observations: Observations
    earlier: EarlierRound | None
    notes: list[str]

    def slips_of_analytes(self) -> Iterator[Surprise]:
        """Yield the batches whose median is far from the map's, the earlier or another batch's."""
        values = self.observations.values.assign(batch=self.observations.batches)
        for analyte, results in amounts_among(values, self.plan.measured).groupby("target"):
            # Layers differ by nature, so only the top one is compared.
            results = top_layer(results)
            for name, batch in results.groupby("batch"):
                comparison = self._with_earlier_round(analyte, batch)
                comparison = comparison or self._with_map(analyte, batch)
                comparison = comparison or self._with_other_batches(analyte, name, results)
                if comparison:
                    yield from self._verdict(analyte, name, len(batch), comparison)

    def _with_earlier_round(self, analyte: str, batch: pd.DataFrame) -> _Comparison | None:
        """Compare a batch with the earlier round, if that has the analyte in the same unit."""
        if self.earlier is None or self._earlier_unit(analyte) != self.plan.targets.get(analyte):
            return None
        before = self.earlier.observations.values
        before = top_layer(before[before["target"] == analyte])
        if before.empty:
            return None
        discrepancy = discrepancy_between(comparable_values(batch), comparable_values(before))
        return _Comparison(f"round {self.earlier.name}", discrepancy)

    def _with_map(self, analyte: str, batch: pd.DataFrame) -> _Comparison | None:
        """Compare a batch with the sealed map, if the plan has one of the analyte."""
        predictions = self._predictions(analyte, batch["site_id"])
        if predictions is None:
            return None
        return _Comparison(_MAP, discrepancy_from_map(comparable_values(batch), predictions))

    def _with_other_batches(
        self, analyte: str, name: str, results: pd.DataFrame
    ) -> _Comparison | None:
        """Compare a batch with the rest, unless it states its unit and they do not."""
        is_own = results["batch"] == name
        other_names = list(results["batch"][~is_own].unique())
        readings = [read for read in self.observations.readings if read.analyte == analyte]
        with_unit = {read.file for read in readings if read.stated_unit}
        if not other_names or with_unit == {name}:
            return None
        own_values = comparable_values(results[is_own])
        discrepancy = discrepancy_between(own_values, comparable_values(results[~is_own]))
        return _Comparison(listing(other_names, 3), discrepancy, other_names)

    def _earlier_unit(self, analyte: str) -> str | None:
        """Return the unit of a target in the earlier round, or today's if that is not known."""
        assert self.earlier is not None
        unit = self.plan.targets.get(analyte)
        readings = self.earlier.observations.readings
        return next((read.unit for read in readings if read.analyte == analyte and unit), unit)

    def slips_of_derived_targets(self) -> Iterator[Surprise]:
        """Yield the targets that are made from analytes, and are far from their map."""
        observations = self.observations
        for target, derived in observations.derived.dropna(subset="half").groupby("target"):
            predictions = self._predictions(target, derived["site_id"])
            if predictions is None or not self.plan.measured[target].inputs:
                continue
            discrepancy = discrepancy_from_map(derived["half"].to_numpy(), predictions)
            first, *others = dict.fromkeys(observations.batches)
            comparison = _Comparison(_MAP, discrepancy, others)
            yield from self._verdict(target, first, len(derived), comparison)

    def _predictions(self, target: str, sites: pd.Series) -> Floats | None:
        """Return the sealed map at these sites, if there is one. A composite gets its mean."""
        if MAP + target not in self.plan.variables:
            return None
        by_site = pd.Series(
            self.plan.variables[MAP + target].to_numpy(), self.plan.sites["site_id"]
        )
        return np.asarray(sites.map(by_site).fillna(by_site.mean()), float)

    def _verdict(
        self, analyte: str, name: str, count: int, comparison: _Comparison
    ) -> Iterator[Surprise]:
        """Yield a surprise for a batch's sure discrepancy, and note an unsure one."""
        discrepancy = comparison.discrepancy
        if discrepancy is None:
            return
        median = f"{discrepancy.median:.4g} {self._unit_of(analyte) or ''}".strip()
        finding = (
            f"{analyte} has a median of {median} in {counted(count, 'result')}, against "
            f"{discrepancy.expected:.4g} in {comparison.witness}."
        )
        if discrepancy.is_sure:
            text = f"{finding} {self._advice(analyte, name, discrepancy)}"
            yield Surprise(analyte, [name, *comparison.other_files], StratawiseError(text, name))
        else:
            self.notes.append(f"{name}: {finding} That may be real, but check its unit.")

    def _unit_of(self, analyte: str) -> str | None:
        """Return the unit in which an analyte or a target is counted."""
        units = (read.unit for read in self.observations.readings if read.analyte == analyte)
        return next(units, self.plan.targets.get(analyte))

    def _advice(self, analyte: str, name: str, discrepancy: Discrepancy) -> str:
        """Return the advice on a slip. It has no line, since the other side may be wrong."""
        for read in self.observations.readings:
            if (read.file, read.analyte) == (name, analyte):
                likely_unit = discrepancy.likely_unit(read.stated_unit or read.unit)
                guess = f"That would fit if the file were in {likely_unit}. " if likely_unit else ""
                return (
                    f"{guess}Ask the lab for the unit, and give it as `units_of.{analyte}` for "
                    f'"{name}" in `field.files`.'
                )
        return "Check the units and the depths of what it is made from."


def _files_of_earlier_round(
    observations: Observations, earlier: EarlierRound
) -> Iterator[Surprise]:
    """Yield the files whose samples were taken before the earlier round had ended."""
    last_day = max(earlier.observations.facts.dates.values(), default="")
    for name, first_day in observations.first_days.items():
        if first_day <= last_day:
            text = (
                f"has samples of {first_day}, when round {earlier.name} was not over (it ended on "
                f"{last_day}). If it is that round's file, move it there. If it holds both rounds, "
                "choose this one's rows with `field.keep`."
            )
            yield Surprise(DATES, [name], StratawiseError(text, name))


def _copied_results(observations: Observations, earlier: EarlierRound) -> Iterator[str]:
    """Yield a note on each file whose results are all those of the earlier round."""
    keys = ["site_id", "target", "value"]
    before = pd.MultiIndex.from_frame(earlier.observations.values[keys])
    detected = observations.values[~observations.values["non_detect"]]
    for name, results in detected.groupby("file"):
        is_copy = pd.MultiIndex.from_frame(results[keys]).isin(before)
        if is_copy.all() and results["value"].nunique() >= _FEWEST_COPIES:
            yield (
                f"{name}: all its results equal those of round {earlier.name}. Check that it is "
                "not that round's file."
            )
