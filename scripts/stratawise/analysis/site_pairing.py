"""Which sites of a round are the same places as those of an earlier round."""

from dataclasses import replace

import numpy as np
import pandas as pd
import scipy

from stratawise.analysis.round_analysis import Analysis
from stratawise.arrays import Ints
from stratawise.errors import StratawiseError


def later_rows_of(before: Analysis, after: Analysis) -> Ints:
    """Return, for each site of the earlier round, its row in the later one, or -1."""
    if before.plan.manifest.origin == after.plan.manifest.origin == "drawn":
        return _rows_by_draw(before, after)

    rows_by_id: Ints = pd.Index(after.sites["site_id"]).get_indexer(before.sites["site_id"])
    if after.declared.paired is False:
        return np.full(len(before.sites), -1)
    if after.declared.paired or after.plan.manifest.revisits == before.name:
        return rows_by_id
    if before.sites["x"].notna().all() and after.sites["x"].notna().all():
        return _rows_by_place(before, after, rows_by_id)
    if (rows_by_id >= 0).any():
        raise StratawiseError(
            "both rounds use the same site ids, and without coordinates nothing shows "
            "whether these are the same places. Set it to true or false.",
            key=f"rounds.{after.name}.paired",
        )
    return rows_by_id


def rows_at_same_place(before: Analysis, after: Analysis) -> Ints:
    """Return the same for two rounds of whose pairing nothing is declared.

    Equal ids alone show nothing. Such rounds are still linked through those between them.
    """
    is_drawn = before.plan.manifest.origin == after.plan.manifest.origin == "drawn"
    is_located = before.sites["x"].notna().all() and after.sites["x"].notna().all()
    if not (is_drawn or is_located):
        return np.full(len(before.sites), -1)
    undeclared = after.declared.model_copy(update={"paired": None})
    return later_rows_of(before, replace(after, declared=undeclared))


def _rows_by_draw(before: Analysis, after: Analysis) -> Ints:
    """Pair two drawn rounds. They share sites if they share their design and their seed."""
    old = before.plan.manifest
    new = after.plan.manifest
    is_same_draw = (old.draw_key, old.seed) == (new.draw_key, new.seed)
    if after.declared.paired not in (None, is_same_draw):
        raise StratawiseError(
            "the plans show the opposite. Remove this setting.", key=f"rounds.{after.name}.paired"
        )
    if not is_same_draw:
        return np.full(len(before.sites), -1)
    return np.asarray(_places_in_draw(after).get_indexer(_places_in_draw(before)))


def _places_in_draw(analysis: Analysis) -> pd.MultiIndex:
    """Return what identifies each site among all that one design and one seed can give.

    The reserves' ids depend on how many there are, but their places in the order do not.
    """
    sites = analysis.sites
    terms_of_wave = {
        wave.number: str([wave.seed, wave.n, wave.used]) for wave in analysis.plan.waves
    }
    wave_numbers = sites.get("wave", [1] * len(sites))
    keys = pd.DataFrame(
        {
            # A composite has no stratum.
            "stratum": sites["stratum"].fillna(sites["site_id"]),
            "role": sites["role"],
            "wave": [terms_of_wave.get(number, "") for number in wave_numbers],
        }
    )
    return pd.MultiIndex.from_frame(keys.assign(rank=keys.groupby(list(keys)).cumcount()))


def _rows_by_place(before: Analysis, after: Analysis, rows_by_id: Ints) -> Ints:
    """Pair sites that lie at one place. Where several do, the one with the same id is taken."""
    tolerance = after.methods.change.functions.same_place_distance
    old_xy = before.sites[["x", "y"]].to_numpy()
    new_xy = after.sites[["x", "y"]].to_numpy()
    distance, nearest = scipy.spatial.KDTree(new_xy).query(old_xy)
    rows = np.where(distance < tolerance, nearest, -1)

    distance_to_namesake = np.hypot(*(old_xy - new_xy[rows_by_id]).T)
    rows = np.where((rows_by_id >= 0) & (distance_to_namesake < tolerance), rows_by_id, rows)
    return np.where(pd.Series(rows).duplicated(), -1, rows)
