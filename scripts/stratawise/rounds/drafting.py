"""A plan in memory, from the study's design: what `seal` writes, and what `rehearse` tries out."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stratawise.arrays import Ints
from stratawise.frame.crs import doubt
from stratawise.rounds.plans import FORMAT_VERSION, Plan
from stratawise.selection.sites import draw_key, fingerprint, spread_columns
from stratawise.study.context import Study
from stratawise.study.drafts import Draft, protocol_of
from stratawise.study.stored import StoredFrame


def unit_rows(units: pd.DataFrame, sites: pd.DataFrame) -> Ints:
    """The frame's row for each site, or -1."""
    ids = units["unit_id"]
    if not pd.api.types.is_integer_dtype(ids):
        return np.asarray(pd.Index(ids).get_indexer(pd.Index(sites["unit_id"])))
    wanted = pd.to_numeric(sites["unit_id"]).fillna(-1).to_numpy(np.int64)
    return np.where(wanted >= 0, np.searchsorted(ids.to_numpy(), wanted), -1)


def draft_plan(
    study: Study, draft: Draft, sites: pd.DataFrame, name: str, seed: int | None, frame_file: Path
) -> Plan:
    """`seed` is None for an adopted sample."""
    config, rows = study.config, unit_rows(draft.units, sites)
    variables = StoredFrame.open(study).at(rows)
    if (space := spread_columns(draft.units)) != ["x", "y"]:
        variables[space] = draft.units[space].reindex(rows).to_numpy()
    method, wanted = config.selection.method, config.estimation.variance
    estimators = ["composite"] if method == "composite" else ["classical"]
    if method == "local_pivotal" and (sites if space == ["x", "y"] else variables)[
        space
    ].notna().all(axis=None):
        # Nothing shows that a sample from elsewhere is spread, unless the user says so.
        in_force = wanted == "local" or (wanted == "auto" and seed is not None)
        estimators.insert(0 if in_force else 1, "local")
    protocol, key = protocol_of(config), draw_key(draft.units, draft.strata, method)
    promise = {} if seed is None else draft.summary
    manifest: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "study": config.study.name,
        "round": name,
        "origin": "adopted" if seed is None else "drawn",
        "seed": seed,
        "fingerprint": fingerprint(key, draft.strata, draft.ground, protocol),
        "draw_key": key,
        "reserves": 0 if seed is None else config.selection.reserves,
        "protocol": protocol,
        "variance_estimators": estimators,
        "geometry": asdict(draft.geometry),
        "stratification": config.strata.model_dump(
            include={"method", "by", "equal_area", "take_all"}
        ),
        "allocation": None if seed is None else config.allocation.method,
        "spread_over": config.selection.spread_over,
        "promise": {key: promise.get(key) for key in ("limits", "targets", "chance")},
        "revisits": None,
        "warnings": list(filter(None, [doubt(draft.geometry.crs, draft.geometry.extent)])),
    }
    return Plan(manifest, draft.strata, sites, variables, frame_file)
