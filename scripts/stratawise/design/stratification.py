"""Strata for the whole frame: domain by domain, in a fixed number or an automatic one."""

import logging
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from stratawise import expressions, limits
from stratawise.arrays import Flags, Floats, Ints, consecutive, members
from stratawise.config.targets import Limit
from stratawise.design.allocation import real_sizes
from stratawise.design.brief import Brief
from stratawise.design.correlation import equivalent_correlation
from stratawise.design.population import WHOLE_AREA
from stratawise.design.realisations import generator, some_of
from stratawise.design.requirements import Requirement
from stratawise.design.strata.grouping import lloyd
from stratawise.design.strata.methods import METHODS, SEARCHES, WITHOUT_A_COUNT, Task
from stratawise.design.strata.objective import Goal
from stratawise.design.strata.rule import Rule
from stratawise.errors import StratawiseError
from stratawise.frame.units import coordinates, variable
from stratawise.mapping.surface import Surface

log = logging.getLogger(__name__)

TAKE_ALL = "take_all"
# More strata are worth having if they save this share of the cost.
_WORTHWHILE = 0.02
_COUNTS = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50)
_USUAL_COUNT = 5
_TRACE_UNITS, _TRACE_EFFORT = 40_000, 0.25


@dataclass(frozen=True)
class Stratification:
    """`table` has a row for each label: domain, stratum, take_all, and bounds if there are any."""

    labels: Ints
    table: pd.DataFrame
    trace: list[dict[str, Any]]


@dataclass(frozen=True)
class _Share:
    """A domain's part of the task: the variance allowed on each total, and its likely sites."""

    allowed: Floats
    sites: float


def stratify(brief: Brief) -> Stratification:
    population, settings = brief.population, brief.strata
    certain = _take_all(brief)
    domains = members(population.domain, len(population.domain_names))
    open_rows = [rows[~certain[rows]] for rows in domains]
    needs_goal = settings.method in SEARCHES or (
        settings.count == "auto" and settings.method not in WITHOUT_A_COUNT
    )
    shares = _shares(brief, domains) if needs_goal and brief.requirements else None
    surfaces = _search_surfaces(brief) if settings.method in SEARCHES else {}
    labels, trace = np.zeros(len(population), np.int32), []
    tables: list[pd.DataFrame] = []
    for d, name in enumerate(population.domain_names):
        parts = []
        if len(rows := open_rows[d]):
            share = shares[d] if shares else _Share(np.empty(0), 0)
            task = Task(population, rows, settings, _goal(brief, surfaces, rows, share), name)
            count, curve = _count(brief, task, share)
            trace += curve
            log.info("domain %s: making up to %d strata of %d units", name, count, len(rows))
            found, table = _ordered(
                brief, METHODS[settings.method](task, count, settings.effort), rows
            )
            labels[rows] = found + sum(map(len, tables))
            parts.append(table.assign(take_all=False))
        if certain[domains[d]].any():
            labels[domains[d][certain[domains[d]]]] = sum(map(len, tables + parts))
            parts.append(pd.DataFrame({"stratum": [TAKE_ALL], "take_all": True}))
        tables.append(pd.concat(parts).assign(domain=name))
    return Stratification(labels, _named(pd.concat(tables, ignore_index=True), brief), trace)


def _take_all(brief: Brief) -> Flags:
    units = brief.population.units
    if not brief.strata.take_all:
        return np.zeros(len(units), bool)
    condition = expressions.parse(brief.strata.take_all)
    for name in condition.variables:
        variable(units, name, "strata.take_all")
    return np.asarray(condition.evaluate(units), bool)


def _shares(brief: Brief, domains: list[Ints]) -> list[_Share]:
    """Split limits for the whole area, or a budget, over the domains, by a pilot design."""
    population, budget = brief.population, brief.budget
    surfaces, needs = list(population.surfaces.values()), brief.requirements
    allowed = np.full((len(domains), len(surfaces)), np.inf)
    if budget is None and (len(domains) == 1 or all(need.domain is not None for need in needs)):
        for need in needs:
            rows, place = domains[need.domain or 0], (need.domain or 0, need.column)
            error = need.limit.standard_error(surfaces[need.column].expected(rows).mean())
            allowed[place] = min(allowed[place], (error * len(rows)) ** 2)
        return [_Share(row, np.inf) for row in allowed]
    rng, labels = generator(brief.strata.seed, "pilot"), np.full(len(population), -1, np.int32)
    count = _USUAL_COUNT if brief.strata.count == "auto" else brief.strata.count
    if brief.allocation.n:
        count = min(count, brief.allocation.n // brief.allocation.min_per_stratum // len(domains))
    scales: list[float] = []
    for rows in domains:
        some = some_of(rows, _TRACE_UNITS, rng)
        points = np.column_stack(
            [s.prediction[some] / (s.prediction[some].std() or 1) for s in surfaces]
        )
        found = lloyd(points, np.ones(len(some)), max(count, 1), rng)
        labels[some] = found + len(scales)
        scales += [len(rows) / len(some)] * (found.max() + 1)
    rows = np.flatnonzero(labels >= 0)
    sizing = brief.sizing(rows, labels[rows], scale=np.array(scales), effort=0)
    if brief.allocation.n:
        sizing = replace(sizing, cost=np.ones(len(scales)))
    n = real_sizes(sizing, budget)
    use = np.maximum(sizing.use(n), 1e-12)
    slack = (use.max() if budget else 1) / use
    for need, room, error in zip(needs, slack, sizing.allowed(), strict=True):
        for d in range(len(domains)) if need.domain is None else [need.domain]:
            reached = sizing.standard_errors(n, d)[need.column] ** 2 * room
            variance = max(reached, 1e-6 * error**2) * len(domains[d]) ** 2
            allowed[d, need.column] = min(allowed[d, need.column], variance)
    sites = np.bincount(sizing.domain, n) if budget else np.full(len(domains), np.inf)
    return [_Share(row, float(most)) for row, most in zip(allowed, sites, strict=True)]


def _search_surfaces(brief: Brief) -> dict[str, Surface]:
    """The surfaces with their errors' correlation in the form that a search can use."""
    surfaces = {}
    for name, full in brief.population.surfaces.items():
        surface = full.for_sizing()
        if brief.has_credit:
            # The spread of the sample already gains what compact strata would.
            surface = replace(surface, correlation=None)
        elif surface.model:
            simulated = brief.realisations
            xy = coordinates(brief.population.units, "strata", simulated.rows)
            surface = replace(
                surface, correlation=equivalent_correlation(xy, simulated.errors(name))
            )
        surfaces[name] = surface
    return surfaces


def _goal(brief: Brief, surfaces: dict[str, Surface], rows: Ints, share: _Share) -> Goal:
    population, allowed = brief.population, dict(zip(surfaces, share.allowed, strict=False))
    limited = [name for name in allowed if np.isfinite(allowed[name])]
    names = limited or list(surfaces)
    if brief.strata.method == "optimal" and brief.strata.by:
        names = brief.strata.by
    chosen, variances = [], []
    for name in names:
        chosen.append(surfaces.get(name) or Surface(population.values(name, "strata.by")))
        # A variable without a limit is held to the precision of a sample of about a hundred.
        usual = (chosen[-1].prediction[rows].var() or 1) * len(rows) ** 2 / 1000
        variances.append(allowed[name] if name in limited else usual)
    fewest, finite = brief.allocation.min_per_stratum, brief.protocol.finite
    cost = None if brief.allocation.n else brief.unit_cost
    return Goal(population.units, chosen, np.array(variances), cost, fewest, finite)


def _count(brief: Brief, task: Task, share: _Share) -> tuple[int, list[dict[str, Any]]]:
    """The number of strata, and the curve of sample sizes that it was read from."""
    settings, fewest = brief.strata, brief.allocation.min_per_stratum
    if settings.count != "auto" or settings.method in WITHOUT_A_COUNT:
        return (1 if settings.count == "auto" else settings.count), []
    sites = share.sites if brief.requirements else _likely_sites(brief, task.rows)
    most = max(int(min(sites + 1e-6, len(task.rows)) // fewest), 1)
    if not brief.is_modelled:
        every = settings.method == "geographic" and np.isfinite(sites)
        return min(most, limits.STRATA if every else _USUAL_COUNT), []
    needs = [
        Requirement(name, j, None, WHOLE_AREA, Limit(se=float(np.sqrt(allowed)) / len(task.rows)))
        for j, (name, allowed) in enumerate(
            zip(brief.population.surfaces, share.allowed, strict=True)
        )
        if np.isfinite(allowed)
    ]
    if not needs:
        return 1, []
    rows = task.rows
    if len(rows) > _TRACE_UNITS:
        simulated = brief.realisations.rows
        rows = np.union1d(
            some_of(rows, _TRACE_UNITS, task.rng("trace")),
            simulated[np.isin(simulated, rows, kind="table")],
        )
    curve: list[dict[str, Any]] = []
    # The curve is that of the plain local estimator, which hides what the first few strata gain.
    preferred = _USUAL_COUNT if brief.calibrated else 1
    for count in (count for count in _COUNTS if count <= most):
        rule = METHODS[settings.method](task, count, settings.effort * _TRACE_EFFORT)
        sizing = brief.sizing(
            rows, consecutive(rule(rows)), scale=len(task.rows) / len(rows), effort=_TRACE_EFFORT
        )
        n = real_sizes(replace(sizing, requirements=needs))
        curve.append({"domain": task.name, "count": count, "n": n.sum(), "cost": n @ sizing.cost})
        log.info("domain %s: %d strata need %.1f sites", task.name, count, n.sum())
        costs = [point["cost"] for point in curve]
        levelled = len(costs) > 3 and min(costs[-3:]) > (1 - _WORTHWHILE) * min(costs[:-3])
        if levelled and count >= preferred:
            break
    cheap = [point for point in curve if point["cost"] <= (1 + _WORTHWHILE) * min(costs)]
    chosen = next((point for point in cheap if point["count"] >= preferred), cheap[-1])
    return chosen["count"], [point | {"chosen": point is chosen} for point in curve]


def _likely_sites(brief: Brief, rows: Ints) -> float:
    """A domain's share of a fixed sample or budget, when nothing is known of the targets."""
    if brief.budget is None:
        return np.inf
    cost = brief.allocation.cost if brief.unit_cost is None else brief.unit_cost.max()
    each = cost if isinstance(cost, float | int) and not brief.allocation.n else 1
    return brief.budget / each * len(rows) / len(brief.population)


def _ordered(brief: Brief, rule: Rule, rows: Ints) -> tuple[Ints, pd.DataFrame]:
    """Labels without gaps, from the lowest expected mean up unless the strata have an order."""
    labels = rule(rows)
    size = np.bincount(labels)
    used = np.flatnonzero(size)
    population = brief.population
    if rule.names is None and rule.bounds is None and len(used) > 1:
        if population.surfaces and brief.strata.method != "geographic":
            values = next(iter(population.surfaces.values())).prediction[rows]
        else:
            values = rows.astype(float)
        used = used[np.argsort(np.bincount(labels, values)[used] / size[used], kind="stable")]
    table = pd.DataFrame(
        {"stratum": [rule.names[h] if rule.names else str(k) for k, h in enumerate(used, 1)]}
    )
    if rule.bounds is not None:
        table = pd.concat([table, rule.bounds.iloc[used].reset_index(drop=True)], axis=1)
    rank = np.zeros(len(size), np.int32)
    rank[used] = np.arange(len(used))
    return rank[labels], table


def _named(table: pd.DataFrame, brief: Brief) -> pd.DataFrame:
    """Names that are unique across domains. Given ones change only where they are not."""
    if len(table) > limits.STRATA:
        raise StratawiseError(
            f"strata: there would be {len(table):,} strata, and the most is {limits.STRATA:,}. "
            "Use fewer, and check that `strata.by` names classes."
        )
    if len(brief.population.domain_names) > 1:
        seen = Counter(table["stratum"])
        keeps = table["stratum"].map(
            lambda name: brief.strata.method == "given" and seen[name] == 1
        )
        table["stratum"] = table["stratum"].where(keeps, table["domain"] + "_" + table["stratum"])
    if (twice := table["stratum"][table["stratum"].duplicated()]).size:
        raise StratawiseError(f'strata: two strata would be called "{twice.iloc[0]}". Rename one.')
    first = ["domain", "stratum", "take_all"]
    return table[[*first, *table.columns.drop(first)]]
