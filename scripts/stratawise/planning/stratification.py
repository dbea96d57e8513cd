"""Strata for the whole frame: domain by domain, in a fixed number or an automatic one."""

import logging
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from stratawise import expressions, limits
from stratawise.allocation.requirements import Requirement
from stratawise.allocation.sizes import real_sizes
from stratawise.arrays import Flags, Floats, Ints, consecutive, members
from stratawise.config.targets import WHOLE_AREA, Limit
from stratawise.errors import StratawiseError
from stratawise.frame.variables import variable
from stratawise.models.error_sums import equivalent_correlation
from stratawise.models.surface import Surface
from stratawise.planning.problem import DesignProblem
from stratawise.randomness import generator, subsample
from stratawise.strata.clusters import rough_k_means
from stratawise.strata.methods import METHODS, SEARCHES, WITHOUT_A_COUNT, DomainProblem
from stratawise.strata.objective import SearchGoal
from stratawise.strata.rule import Rule

log = logging.getLogger(__name__)

TAKE_ALL = "take_all"
# More strata are worth having if they save this share of the cost.
_WORTHWHILE = 0.02
# Each count costs a search, and the saving flattens, so the steps grow.
_COUNTS = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50)
# Most of the gain from stratifying comes with the first five or six strata.
_USUAL_COUNT = 5
# Counts need only be ranked, so each gets a smaller and shorter search.
_TRACE_UNITS, _TRACE_EFFORT = 40_000, 0.25


@dataclass(frozen=True)
class Stratification:
    """`table` has a row for each label: domain, stratum, take_all, and bounds if there are any."""

    labels: Ints
    table: pd.DataFrame
    trace: list[dict[str, Any]]


@dataclass(frozen=True)
class _DomainShare:
    """x: the variance allowed on each total, and its likely sites."""

    allowed: Floats
    sites: float


def stratify(problem: DesignProblem) -> Stratification:
    population, settings = problem.population, problem.strata
    certain = _take_all(problem)
    domains = members(population.domain, len(population.domain_names))
    open_rows = [rows[~certain[rows]] for rows in domains]
    needs_goal = settings.method in SEARCHES or (
        settings.count == "auto" and settings.method not in WITHOUT_A_COUNT
    )
    shares = _shares(problem, domains) if needs_goal and problem.requirements else None
    surfaces = _search_surfaces(problem) if settings.method in SEARCHES else {}
    labels, trace = np.zeros(len(population), np.int32), []
    tables: list[pd.DataFrame] = []
    for d, name in enumerate(population.domain_names):
        parts = []
        if len(rows := open_rows[d]):
            share = shares[d] if shares else _DomainShare(np.empty(0), 0)
            local = DomainProblem(
                population, rows, settings, _goal(problem, surfaces, rows, share), name
            )
            count, curve = _count(problem, local, share)
            trace += curve
            log.info("domain %s: making up to %d strata of %d units", name, count, len(rows))
            found, table = _ordered(
                problem, METHODS[settings.method](local, count, settings.effort), rows
            )
            labels[rows] = found + sum(map(len, tables))
            parts.append(table.assign(take_all=False))
        if certain[domains[d]].any():
            labels[domains[d][certain[domains[d]]]] = sum(map(len, tables + parts))
            parts.append(pd.DataFrame({"stratum": [TAKE_ALL], "take_all": True}))
        tables.append(pd.concat(parts).assign(domain=name))
    return Stratification(labels, _named(pd.concat(tables, ignore_index=True), problem), trace)


def _take_all(problem: DesignProblem) -> Flags:
    units = problem.population.units
    if not problem.strata.take_all:
        return np.zeros(len(units), bool)
    condition = expressions.parse(problem.strata.take_all)
    for name in condition.variables:
        variable(units, name, "strata.take_all")
    return np.asarray(condition.evaluate(units), bool)


def _shares(problem: DesignProblem, domains: list[Ints]) -> list[_DomainShare]:
    """Split limits for the whole area, or a budget, over the domains, by a pilot design."""
    population, budget = problem.population, problem.budget
    surfaces, needs = list(population.surfaces.values()), problem.requirements
    allowed = np.full((len(domains), len(surfaces)), np.inf)
    if budget is None and (len(domains) == 1 or all(need.domain is not None for need in needs)):
        for need in needs:
            rows, place = domains[need.domain or 0], (need.domain or 0, need.column)
            mean = population.mean(surfaces[need.column].expected(rows), rows)
            error = need.limit.standard_error(mean) * population.area(rows)
            allowed[place] = min(allowed[place], error**2)
        return [_DomainShare(row, np.inf) for row in allowed]
    rng, labels = generator(problem.strata.seed, "pilot"), np.full(len(population), -1, np.int32)
    count = _USUAL_COUNT if problem.strata.count == "auto" else problem.strata.count
    if problem.allocation.n:
        count = min(
            count, problem.allocation.n // problem.allocation.min_per_stratum // len(domains)
        )
    scales: list[float] = []
    for rows in domains:
        some = subsample(rows, _TRACE_UNITS, rng)
        points = np.column_stack(
            [s.prediction[some] / (s.prediction[some].std() or 1) for s in surfaces]
        )
        found = rough_k_means(points, population.weights(some), max(count, 1), rng)
        labels[some] = found + len(scales)
        scales += [population.area(rows) / population.area(some)] * (found.max() + 1)
    rows = np.flatnonzero(labels >= 0)
    sizing = problem.sizing(rows, labels[rows], scale=np.array(scales), effort=0)
    if problem.allocation.n:
        sizing = replace(sizing, cost=np.ones(len(scales)))
    n = real_sizes(sizing, budget)
    use = np.maximum(sizing.constraint_ratio(n), 1e-12)
    slack = (use.max() if budget else 1) / use
    for need, room, error in zip(needs, slack, sizing.allowed(), strict=True):
        for d in range(len(domains)) if need.domain is None else [need.domain]:
            reached = sizing.standard_errors(n, d)[need.column] ** 2 * room
            variance = max(reached, 1e-6 * error**2) * population.area(domains[d]) ** 2
            allowed[d, need.column] = min(allowed[d, need.column], variance)
    sites = np.bincount(sizing.domain, n) if budget else np.full(len(domains), np.inf)
    return [_DomainShare(row, float(most)) for row, most in zip(allowed, sites, strict=True)]


def _search_surfaces(problem: DesignProblem) -> dict[str, Surface]:
    """The surfaces with their errors' correlation in the form that a search can use."""
    surfaces = {}
    for name, full in problem.population.surfaces.items():
        surface = full.for_sizing()
        if problem.has_credit:
            # The spread of the sample already gains what compact strata would.
            surface = surface.with_correlation(None)
        elif surface.errors.conditional:
            simulated = problem.realisations
            xy = problem.population.xy(simulated.places, "strata")
            surface = surface.with_correlation(equivalent_correlation(xy, simulated.errors(name)))
        surfaces[name] = surface
    return surfaces


def _goal(
    problem: DesignProblem, surfaces: dict[str, Surface], rows: Ints, share: _DomainShare
) -> SearchGoal:
    population, allowed = problem.population, dict(zip(surfaces, share.allowed, strict=False))
    limited = [name for name in allowed if np.isfinite(allowed[name])]
    names = limited or list(surfaces)
    if problem.strata.method == "optimal" and problem.strata.by:
        names = problem.strata.by
    chosen, variances = [], []
    for name in names:
        chosen.append(surfaces.get(name) or Surface(population.values(name, "strata.by")))
        # A variable without a limit is held to the precision of a sample of about a hundred.
        usual = (chosen[-1].prediction[rows].var() or 1) * population.area(rows) ** 2 / 1000
        variances.append(allowed[name] if name in limited else usual)
    fewest, finite = problem.allocation.min_per_stratum, problem.protocol.finite
    cost = None if problem.allocation.n else problem.unit_cost
    return SearchGoal(
        population.units, population.share, chosen, np.array(variances), cost, fewest, finite
    )


def _count(
    problem: DesignProblem, local: DomainProblem, share: _DomainShare
) -> tuple[int, list[dict[str, Any]]]:
    """The number of strata, and the curve of sample sizes that it was read from."""
    settings, fewest = problem.strata, problem.allocation.min_per_stratum
    if settings.count != "auto" or settings.method in WITHOUT_A_COUNT:
        return (1 if settings.count == "auto" else settings.count), []
    sites = share.sites if problem.requirements else _likely_sites(problem, local.rows)
    most = max(int(min(sites + 1e-6, len(local.rows)) // fewest), 1)
    if not problem.is_modelled:
        every = settings.method == "geographic" and np.isfinite(sites)
        return min(most, limits.STRATA if every else _USUAL_COUNT), []
    area = problem.population.area
    needs = [
        Requirement(name, j, None, WHOLE_AREA, Limit(se=float(np.sqrt(allowed)) / area(local.rows)))
        for j, (name, allowed) in enumerate(
            zip(problem.population.surfaces, share.allowed, strict=True)
        )
        if np.isfinite(allowed)
    ]
    if not needs:
        return 1, []
    rows = local.rows
    if len(rows) > _TRACE_UNITS:
        simulated = problem.realisations.rows
        rows = np.union1d(
            subsample(rows, _TRACE_UNITS, local.rng("trace")),
            simulated[np.isin(simulated, rows, kind="table")],
        )
    curve: list[dict[str, Any]] = []
    # The curve is that of the plain local estimator, which hides what the first few strata gain.
    preferred = _USUAL_COUNT if problem.calibrated else 1
    for count in (count for count in _COUNTS if count <= most):
        rule = METHODS[settings.method](local, count, settings.effort * _TRACE_EFFORT)
        sizing = problem.sizing(
            rows, consecutive(rule(rows)), scale=area(local.rows) / area(rows), effort=_TRACE_EFFORT
        )
        n = real_sizes(replace(sizing, requirements=needs))
        curve.append({"domain": local.name, "count": count, "n": n.sum(), "cost": n @ sizing.cost})
        log.info("domain %s: %d strata need %.1f sites", local.name, count, n.sum())
        costs = [point["cost"] for point in curve]
        levelled = len(costs) > 3 and min(costs[-3:]) > (1 - _WORTHWHILE) * min(costs[:-3])
        if levelled and count >= preferred:
            break
    cheap = [point for point in curve if point["cost"] <= (1 + _WORTHWHILE) * min(costs)]
    chosen = next((point for point in cheap if point["count"] >= preferred), cheap[-1])
    return chosen["count"], [point | {"chosen": point is chosen} for point in curve]


def _likely_sites(problem: DesignProblem, rows: Ints) -> float:
    """A domain's share of a fixed sample or budget, when nothing is known of the targets."""
    if problem.budget is None:
        return np.inf
    cost = problem.allocation.cost if problem.unit_cost is None else problem.unit_cost.max()
    each = cost if isinstance(cost, float | int) and not problem.allocation.n else 1
    area = problem.population.area
    return problem.budget / each * area(rows) / area(np.arange(len(problem.population)))


def _ordered(problem: DesignProblem, rule: Rule, rows: Ints) -> tuple[Ints, pd.DataFrame]:
    """Labels without gaps, from the lowest expected mean up unless the strata have an order."""
    labels = rule(rows)
    size = np.bincount(labels)
    used = np.flatnonzero(size)
    population = problem.population
    if rule.names is None and rule.bounds is None and len(used) > 1:
        if population.surfaces and problem.strata.method != "geographic":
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


def _named(table: pd.DataFrame, problem: DesignProblem) -> pd.DataFrame:
    """Names that are unique across domains. Given ones change only where they are not."""
    if len(table) > limits.STRATA:
        raise StratawiseError(
            f"there would be {len(table):,} strata, and the most is {limits.STRATA:,}. "
            "Use fewer, and check that `strata.by` names classes.",
            key="strata",
        )
    if len(problem.population.domain_names) > 1:
        seen = Counter(table["stratum"])
        keeps = table["stratum"].map(
            lambda name: problem.strata.method == "given" and seen[name] == 1
        )
        table["stratum"] = table["stratum"].where(keeps, table["domain"] + "_" + table["stratum"])
    if (twice := table["stratum"][table["stratum"].duplicated()]).size:
        raise StratawiseError(
            f'two strata would be called "{twice.iloc[0]}". Rename one.', key="strata"
        )
    first = ["domain", "stratum", "take_all"]
    return table[[*first, *table.columns.drop(first)]]
