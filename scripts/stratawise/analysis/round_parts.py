"""The parts of a round's area that get estimates, each as the set of sites that lie in it."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from stratawise import expressions
from stratawise.arrays import Flags
from stratawise.errors import StratawiseError, listing
from stratawise.estimation.parts import WHOLE, Part
from stratawise.planning.plan import Plan


def parts_of(plan: Plan, sites: pd.DataFrame, subareas: Mapping[str, str]) -> dict[Part, Flags]:
    """Return the whole area, the domains, the subareas and the strata, in that order.

    `subareas` has each one's condition on the plan's variables.
    """
    parts = {WHOLE: np.ones(len(sites), bool)}
    for domain in dict.fromkeys(plan.strata.domains):
        parts.setdefault(Part(domain), (sites["domain"] == domain).to_numpy())
    for name, condition in subareas.items():
        parts[Part(name, "subarea")] = _sites_in_subarea(plan, sites, name, condition)
    for stratum in plan.strata.names:
        parts[Part(stratum, "stratum")] = (sites["stratum"] == stratum).to_numpy()
    return parts


def _sites_in_subarea(plan: Plan, sites: pd.DataFrame, name: str, text: str) -> Flags:
    """Return the sites that meet a subarea's condition, or stop if that cannot be told."""
    key = f"reporting.subareas.{name}"
    places = {column: sites[column] for column in ("x", "y", "domain", "stratum")}
    variables = plan.variables.assign(**places)
    condition = expressions.parse(text)
    try:
        inside = np.asarray(condition.evaluate(variables), bool)
    except StratawiseError as error:
        raise StratawiseError(f"{error}", key=key) from None

    lacks_variable = variables[condition.variables].isna().any(axis=1)
    undecided = sites["site_id"][lacks_variable & (sites["status"] == "sampled")]
    if len(undecided):
        raise StratawiseError(
            f"the plan of round {plan.name} lacks these variables at site "
            f"{listing(list(undecided))}. Use others.",
            key=key,
        )
    return inside
