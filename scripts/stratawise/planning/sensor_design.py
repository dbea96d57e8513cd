"""The numbers of sites and of assays that cost least, for a study with a sensor."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from stratawise.allocation.assay_counts import AssayProblem
from stratawise.allocation.requirements import Sizing
from stratawise.allocation.sizes import allocate
from stratawise.arrays import Ints
from stratawise.config.derivation import Sensor
from stratawise.errors import StratawiseError
from stratawise.planning.design_summary import LabAlone
from stratawise.planning.problem import DesignProblem

# The textbook's share of assays leaves out the credit for spread and each stratum's fewest assays.
# So these multiples of it are tried. The cost is flat enough near its least for such wide steps.
_SHARE_FACTORS = (0.7, 1.0, 1.4, 2.0, 2.8)
# Whole assays can overrun a budget, which is then cut by as much. That settles in a few turns.
_BUDGET_TURNS = 4


@dataclass(frozen=True)
class SitesAndAssays:
    """The sites `n` and the `assays` of each stratum, their `cost`, and the sizing at these."""

    n: Ints
    assays: Ints
    cost: float
    sizing: Sizing

    @classmethod
    def of(cls, problem: AssayProblem, n: Ints, assays: Ints) -> "SitesAndAssays":
        """Return these numbers with what follows from them."""
        return cls(n, assays, problem.cost(n, assays), problem.at_shares(assays / n))

    @property
    def worst_ratio(self) -> float:
        """The largest variance as a share of what its limit allows."""
        return float(self.sizing.constraint_ratio(self.n).max())


@dataclass(frozen=True)
class SensorDesign:
    """A design's problem, and its sizing as if the lab measured every site at no cost."""

    problem: DesignProblem
    sizing: Sizing

    @property
    def _sensors(self) -> dict[str, Sensor]:
        return {name: each.sensor for name, each in self.problem.targets.items() if each.sensor}

    @property
    def assay_problem(self) -> AssayProblem:
        """What the assays cost, and what each target's sensor leaves for them to find."""
        sensors = self._sensors
        unexplained = [
            sensors[name].unexplained if name in sensors else 0.0
            for name in self.problem.population.surfaces
        ]
        cost = sum(sensor.assay_cost or 0 for sensor in sensors.values())
        return AssayProblem(self.sizing, np.array(unexplained), cost)

    @property
    def textbook_share(self) -> float:
        """The share of assays sqrt(c₁ (1 - ρ²) / (c₂ ρ²)), for the worst of the sensors."""
        unexplained = max(sensor.unexplained for sensor in self._sensors.values())
        cost_ratio = self.sizing.cost.mean() / self.assay_problem.assay_cost
        return min(float(np.sqrt(cost_ratio * unexplained / (1 - unexplained))), 1.0)

    @property
    def _is_sized_for_sensor(self) -> bool:
        """Whether a limit or a budget bears on a target with a sensor, and so sets its assays."""
        has_aim = self.problem.has_limits or bool(self.problem.allocation.budget)
        return has_aim and any(each.target in self._sensors for each in self.sizing.requirements)

    def lab_alone(self) -> SitesAndAssays:
        """Return the design in which every site is assayed."""
        n = allocate(self.assay_problem.at_shares(1), self.problem.allocation)
        return SitesAndAssays.of(self.assay_problem, n, n)

    def beside_lab_alone(self, design: SitesAndAssays) -> LabAlone | None:
        """Return what the lab alone would need or give, if the design was free to choose."""
        if not self._is_sized_for_sensor or self.problem.allocation.n:
            return None
        alone = design if (design.assays == design.n).all() else self.lab_alone()
        return LabAlone(
            n=int(alone.n.sum()),
            cost=alone.cost + self.problem.allocation.overhead,
            variance_ratio=alone.worst_ratio / design.worst_ratio if design.worst_ratio > 0 else 1,
        )

    def best(self) -> SitesAndAssays:
        """Return the cheapest design that meets the limits, or the most precise for a budget."""
        if not self._is_sized_for_sensor or self.problem.allocation.n:
            return self._at_share(self.textbook_share)
        candidates = list(self._candidates())
        if self.problem.allocation.budget:
            return min(candidates, key=lambda candidate: candidate.worst_ratio)
        return min(candidates, key=lambda candidate: candidate.cost)

    def _candidates(self) -> Iterator[SitesAndAssays]:
        """Yield the lab alone, and then a design for each share of assays that can be had."""
        yield self.lab_alone()
        for share in self.textbook_share * np.array(_SHARE_FACTORS):
            # A short list may not meet its limits with so few assays, nor a budget pay for them.
            with suppress(StratawiseError):
                if share < 1:
                    yield self._at_share(share)

    def _at_share(self, share: float) -> SitesAndAssays:
        """Return the sites that suit this share of assays, and the assays that suit those sites."""
        assay_problem = self.assay_problem
        budget = self.problem.budget if self.problem.allocation.budget else None
        least_share = 0 if self._is_sized_for_sensor else share
        n = self._sites(share, least_share, budget)
        assays = assay_problem.at_least(n, least_share)
        if self._is_sized_for_sensor:
            assays = assay_problem.added_until_enough(n, share, budget)
        return SitesAndAssays.of(assay_problem, n, assays)

    def _sites(self, share: float, least_share: float, budget: float | None) -> Ints:
        """Return each stratum's sites. Any budget also pays for their fewest assays."""
        assay_problem = self.assay_problem
        sizing = assay_problem.at_shares(share)
        settings = self.problem.allocation
        for turn in range(1, _BUDGET_TURNS + 1):
            n = allocate(sizing, settings)
            cost = assay_problem.cost(n, assay_problem.at_least(n, least_share))
            if budget is None or settings.budget is None or cost <= budget:
                return n
            reduced = settings.budget - turn * (cost - budget)
            settings = settings.model_copy(update={"budget": reduced})
        raise StratawiseError(
            "it does not pay for two assays in each stratum. Raise it, or use fewer strata.",
            key="allocation.budget",
        )
