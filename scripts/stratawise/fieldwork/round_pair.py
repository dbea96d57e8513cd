"""The change since an earlier round, on revisited sites or on new ones."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stratawise.arrays import Ints
from stratawise.errors import StratawiseError, listing
from stratawise.estimation.change import independent_change
from stratawise.estimation.parts import WHOLE
from stratawise.estimation.rows import row
from stratawise.fieldwork.analysis import Analysis
from stratawise.fieldwork.credits import credited_rows
from stratawise.files.measurement_units import canonical

# A redrawn outline moves an area by about so much; more is another population.
_SAME_AREA = 0.01


def _draw_order(analysis: Analysis) -> pd.MultiIndex:
    """What identifies each site among all that one design and one seed can give."""
    sites = analysis.observations.sites
    waves = {r["number"]: str([r["seed"], r["n"], r["used"]]) for r in analysis.plan.waves}
    keys = pd.DataFrame({"in": sites["stratum"].fillna(sites["site_id"]), "role": sites["role"]})
    keys["wave"] = [waves.get(wave, "") for wave in sites.get("wave", [1] * len(sites))]
    return pd.MultiIndex.from_frame(keys.assign(at=keys.groupby(list(keys)).cumcount()))


def _same_sites(before: Analysis, after: Analysis) -> Ints:
    """For each site of the earlier round, its row in the later one, or -1."""
    old, new = before.observations.sites, after.observations.sites
    first, second = before.plan.manifest, after.plan.manifest
    by_id: Ints = pd.Index(new["site_id"]).get_indexer(pd.Index(old["site_id"]))
    key = f"rounds.{after.name}.paired"
    if first["origin"] == second["origin"] == "drawn":
        same = (first["draw_key"], first["seed"]) == (second["draw_key"], second["seed"])
        if after.declared.paired not in (None, same):
            raise StratawiseError("the plans show the opposite. Remove this setting.", key=key)
        # The reserves' ids depend on how many there are; their places in the order do not.
        keys = _draw_order(before), _draw_order(after)
        return np.asarray(keys[1].get_indexer(keys[0])) if same else np.full(len(old), -1)
    if after.declared.paired is not None or second["revisits"] == before.name:
        return by_id if after.declared.paired is not False else np.full(len(old), -1)
    if old["x"].notna().all() and new["x"].notna().all():
        from scipy.spatial import KDTree

        distance, nearest = KDTree(new[["x", "y"]]).query(old[["x", "y"]])
        rows = np.where(distance < 0.01, nearest, -1)
        twins = (by_id >= 0) & (
            np.hypot(*(old[["x", "y"]].to_numpy() - new[["x", "y"]].to_numpy()[by_id]).T) < 0.01
        )
        rows = np.where(twins, by_id, rows)
        return np.where(pd.Series(rows).duplicated(), -1, rows)
    if (by_id >= 0).any():
        raise StratawiseError(
            "both rounds use the same site ids, and without coordinates nothing shows "
            "whether these are the same places. Set it to true or false.",
            key=key,
        )
    return by_id


def changes(before: Analysis, after: Analysis) -> tuple[dict[str, list[dict[str, Any]]], list[str]]:
    """Rows of estimates for each target of both rounds, and warnings."""
    key = f"rounds.{after.name}.change_since"
    before = replace(before, reporting=after.reporting)
    later = _same_sites(before, after)
    paired = bool((later >= 0).any())
    found: dict[str, list[dict[str, Any]]] = {}
    warnings = []
    for target in (name for name in after.values if name in before.values):
        units = before.plan.targets[target], after.plan.targets[target]
        if canonical(units[0] or "") != canonical(units[1] or ""):
            raise StratawiseError(f"{target} was in {units[0]}, and is in {units[1]} now.", key=key)
        # Strata of different designs share names at most.
        parts = [p for p in after.parts if p in before.parts and (paired or p.kind != "stratum")]
        for part in parts:
            counts = [
                int((~np.isnan(one.values[target]) & one.parts[part]).sum())
                for one in (before, after)
            ]
            if not min(counts):
                continue
            gaps = before.gaps(target, part), after.gaps(target, part)
            if gaps[0] != gaps[1] or (gaps[0] and not paired):
                warnings.append(
                    f"No change of {target} is given for an area that holds stratum "
                    f"{listing(sorted(gaps[0] | gaps[1]))}, which had no result in one round."
                )
                continue
            if paired:
                change = after.paired_change(before, target, part, later)
            else:
                means = before.mean(target, part), after.mean(target, part)
                change = independent_change(*means, after.reporting.confidence)
            count = counts[1]
            if paired:
                seen = ~np.isnan(before.values[target]) & before.parts[part] & (later >= 0)
                count = int((~np.isnan(after.values[target][later[seen]])).sum())
                if part == WHOLE and count < max(counts):
                    warnings.append(
                        f"{target} has results at {counts[0]} sites in round {before.name} and at "
                        f"{counts[1]} now, {count} of them the same. The others widen the interval "
                        "of the change."
                    )
            line = row(part, "change", change, count, "paired" if paired else "independent")
            found.setdefault(target, []).append(
                line | {"provisional": before.is_provisional(target)}
            )
    for target, rows in found.items():
        rows += credited_rows(after, target, rows, warnings)
    sizes = [
        one.plan.strata.size.sum() * (one.plan.geometry.cell_area or 1) for one in (before, after)
    ]
    if not (found or warnings):
        warnings.append(f"Round {before.name} has no results to compare with.")
    if abs(sizes[1] / sizes[0] - 1) > _SAME_AREA:
        warnings.append(
            f"The frame differs in size from that of round {before.name} by "
            f"{sizes[1] / sizes[0] - 1:+.1%}, so the change is partly that between two different "
            "areas. Compare a subarea that both rounds cover."
        )
    return found, warnings
