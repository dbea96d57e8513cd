"""Strata for the whole frame, which are made domain by domain and then named."""

import logging
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stratawise import expressions, limits
from stratawise.arrays import Flags, Ints, members
from stratawise.errors import StratawiseError
from stratawise.frame.variables import variable
from stratawise.planning.design_summary import StrataCurvePoint
from stratawise.planning.domain_goals import domain_allowances, search_goal, search_surfaces
from stratawise.planning.problem import DesignProblem
from stratawise.planning.strata_count import choose_count
from stratawise.strata.domain_problem import DomainProblem
from stratawise.strata.methods import METHODS
from stratawise.strata.rule import Rule

log = logging.getLogger(__name__)

# The name of the stratum whose units are all visited.
TAKE_ALL = "take_all"


@dataclass(frozen=True)
class Stratification:
    """The division of a frame into strata."""

    labels: Ints
    """Each unit's stratum, as a row of the table."""
    table: pd.DataFrame
    """Each stratum's `domain`, its name `stratum`, `take_all`, and its bounds if it has any."""
    curve: list[StrataCurvePoint]
    """The numbers of strata that `count: auto` tried."""

    @property
    def bounds(self) -> pd.DataFrame:
        """The names and bounds of the strata, without the take-all ones, which have no bounds."""
        return self.table.query("not take_all").drop(columns="take_all")


def stratify(problem: DesignProblem) -> Stratification:
    """Divide each domain into strata. Its take-all units, if it has any, form its last stratum."""
    population = problem.population
    settings = problem.strata
    is_take_all = _take_all_units(problem)
    rows_by_domain = members(population.domain, len(population.domain_names))
    allowances = domain_allowances(problem, rows_by_domain)
    surfaces = search_surfaces(problem)

    labels = np.zeros(len(population), np.int32)
    strata_so_far = 0
    tables = []
    curve = []
    for domain, name in enumerate(population.domain_names):
        domain_rows = rows_by_domain[domain]
        rows = domain_rows[~is_take_all[domain_rows]]
        if len(rows):
            goal = search_goal(problem, surfaces, rows, allowances[domain])
            domain_problem = DomainProblem(population, rows, settings, goal, name)
            count, domain_curve = choose_count(problem, domain_problem, allowances[domain])
            curve += domain_curve
            log.info("making the strata%s", domain_problem.where)
            rule = METHODS[settings.method](domain_problem, count, settings.effort)
            domain_labels, table = _apply_rule(problem, rule, rows)
            labels[rows] = domain_labels + strata_so_far
            strata_so_far += len(table)
            tables.append(table.assign(take_all=False, domain=name))

        take_all_rows = domain_rows[is_take_all[domain_rows]]
        if len(take_all_rows):
            labels[take_all_rows] = strata_so_far
            strata_so_far += 1
            tables.append(pd.DataFrame({"stratum": [TAKE_ALL], "take_all": True, "domain": name}))

    table = _with_unique_names(problem, pd.concat(tables, ignore_index=True))
    return Stratification(labels, table, curve)


def _take_all_units(problem: DesignProblem) -> Flags:
    """Mark the units that meet the condition in `strata.take_all`."""
    units = problem.population.units
    if not problem.strata.take_all:
        return np.zeros(len(units), bool)
    condition = expressions.parse(problem.strata.take_all)
    for name in condition.variables:
        # This raises an error that names the key, if the frame lacks the variable.
        variable(units, name, "strata.take_all")
    return np.asarray(condition.evaluate(units), bool)


def _apply_rule(problem: DesignProblem, rule: Rule, rows: Ints) -> tuple[Ints, pd.DataFrame]:
    """Return these rows' strata, numbered without gaps, and a table of their names and bounds."""
    labels = rule(rows)
    order = _labels_in_order(problem, rule, rows, labels)
    if rule.names:
        names = [rule.names[label] for label in order]
    else:
        names = [str(number) for number in range(1, len(order) + 1)]
    table = pd.DataFrame({"stratum": names})
    if rule.bounds is not None:
        table = pd.concat([table, rule.bounds.iloc[order].reset_index(drop=True)], axis=1)
    new_label = np.zeros(order.max() + 1, np.int32)
    new_label[order] = np.arange(len(order))
    return new_label[labels], table


def _labels_in_order(problem: DesignProblem, rule: Rule, rows: Ints, labels: Ints) -> Ints:
    """Return the labels that occur, in the order in which their strata are to be listed.

    Strata with names or bounds keep their order. Others go from the lowest expected mean of the
    first target up or, if they are geographic or there is no model, by their place in the frame.
    """
    size = np.bincount(labels)
    used = np.flatnonzero(size)
    if rule.names is not None or rule.bounds is not None or len(used) <= 1:
        return used
    surfaces = list(problem.population.surfaces.values())
    if surfaces and problem.strata.method != "geographic":
        values = surfaces[0].prediction[rows]
    else:
        values = rows.astype(float)
    means = np.bincount(labels, values)[used] / size[used]
    return np.asarray(used[np.argsort(means, kind="stable")])


def _with_unique_names(problem: DesignProblem, table: pd.DataFrame) -> pd.DataFrame:
    """Return the table of strata with names that are unique across domains.

    With several domains, each name starts with that of its domain. A name that the user gave does
    so only if it occurs in more than one.
    """
    if len(table) > limits.STRATA:
        raise StratawiseError(
            f"there would be {len(table):,} strata, and the most is {limits.STRATA:,}. "
            "Use fewer, and check that `strata.by` names classes.",
            key="strata",
        )
    names = table["stratum"]
    if len(problem.population.domain_names) > 1:
        is_given = problem.strata.method == "given"
        occurrences = Counter(names)
        keeps_name = names.map(lambda name: is_given and occurrences[name] == 1)
        names = names.where(keeps_name, table["domain"] + "_" + names)
    repeated = names[names.duplicated()]
    if len(repeated):
        raise StratawiseError(
            f'two strata would be called "{repeated.iloc[0]}". Rename one.', key="strata"
        )
    leading = ["domain", "stratum", "take_all"]
    bounds = list(table.columns.drop(leading))
    return table.assign(stratum=names)[leading + bounds]
