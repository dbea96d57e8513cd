"""Fit a target's model to the prior, and predict it over the frame."""

import logging
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from stratawise.arrays import Floats
from stratawise.config.stages import FitSettings, MapSettings
from stratawise.errors import StratawiseError
from stratawise.frame.stored import StoredFrame
from stratawise.frame.variables import coordinates, numeric, variable
from stratawise.models.prior import FinishedRound, read_prior
from stratawise.models.proxy import ProxyModel, fit_proxy, proxy_terms
from stratawise.models.saved_maps import MapTile, load_model

log = logging.getLogger(__name__)


def fit_target(
    settings: FitSettings, frame: StoredFrame, rounds: Sequence[FinishedRound], stamp: str
) -> dict[str, Any]:
    """The model's record: what it saves, its checks, and what it was made from."""
    record = (_fit_proxy if settings.target.proxy else _fit_kriging)(settings, frame, rounds)
    if left_out := record["left_out"]:
        reasons = Counter(point["reason"] for point in left_out)
        listed = "; ".join(f"{count}: {reason}" for reason, count in reasons.items())
        note = f"{settings.key}: {len(left_out)} prior points were left out ({listed})."
        record["warnings"].append(note)
    return record | {"target": settings.name, "stamp": stamp, "frame": frame.facts.stamp}


def _fit_kriging(
    settings: FitSettings, frame: StoredFrame, rounds: Sequence[FinishedRound]
) -> dict[str, Any]:
    from stratawise.models.kriging.fit import fit_kriging

    target, key = settings.target, settings.key
    if not frame.geometry.extent:
        coordinates(frame.read(), key)
    prior = read_prior(settings, frame, rounds, target.trend_variables)
    fit = fit_kriging(prior.table, prior.values, target, key)
    beyond: Counter[str] = Counter()
    for tile in range(len(frame.tiles)):
        units = _units(frame, target.trend_variables, f"{key}.trend", tile)
        beyond.update(fit.model.trend.outside_prior_range(units, f"{key}.trend"))
    far = [f"{key}: {count:,} units {text}." for text, count in beyond.items()]
    checks = {"diagnostics": fit.diagnostics, "warnings": prior.notes + fit.warnings + far}
    return (
        fit.model.save() | checks | {"left_out": prior.left_out, "least_value": prior.values.min()}
    )


def _fit_proxy(
    settings: FitSettings, frame: StoredFrame, rounds: Sequence[FinishedRound]
) -> dict[str, Any]:
    proxy, key = settings.target.proxy, f"{settings.key}.proxy"
    assert proxy is not None
    if not proxy.needs_prior:
        return ProxyModel(proxy).save() | {"left_out": [], "warnings": []}
    prior = read_prior(settings, frame, rounds, [proxy.variable])
    units = _units(frame, [proxy.variable], key, None)
    lag, xy = proxy_terms(proxy, units, key)[1], None
    if lag is not None:
        xy, rows = coordinates(prior.table, key), prior.unit_rows
        nearest = KDTree(coordinates(units, key)).query(xy)[1]
        lag = lag[nearest if rows is None else np.where(rows >= 0, rows, nearest)]
    model = fit_proxy(proxy, prior.values, numeric(prior.table, proxy.variable, key), lag, xy, key)
    checks = {"leave_one_out": check.scores()} if (check := model.cross_validate()) else {}
    return model.save() | {
        "diagnostics": checks,
        "least_value": prior.values.min(),
        "left_out": prior.left_out,
        "warnings": prior.notes,
    }


def _units(frame: StoredFrame, names: list[str], key: str, tile: int | None) -> pd.DataFrame:
    """A tile's units; or all of the frame's, with their polygons if they have any."""
    shapes = ["geometry"] if tile is None and "geometry" in frame.columns else []
    units = frame.read([(key, name) for name in names + shapes], tile)
    for name in names:
        variable(units, name, key)
    return units


def predict_tile(
    settings: MapSettings, frame: StoredFrame, record: dict[str, Any], tile: int
) -> tuple[pd.DataFrame, MapTile]:
    model, key = load_model(record, frame), settings.key
    if not 0 <= tile < len(frame.tiles):
        raise StratawiseError(f"There is no tile {tile}: choose from 0 to {len(frame.tiles) - 1}.")
    units = _units(frame, model.variables, key, None if model.spans_frame else tile)
    if model.spans_frame:
        own = units["unit_id"].isin(frame.column("unit_id", key, tile)).to_numpy()
        values = np.array(model.predict(units, key))[:, own]
    else:
        values = np.empty((2, len(units)))
        for part in _strips(frame, units):
            values[:, part] = model.predict(units.iloc[part], key)
            log.info("%s: predicted %d of %d units", settings.name, part.stop, len(units))
    if not np.isfinite(values).all():
        raise StratawiseError(
            "the map overflows. A variogram must be given on the scale of `transform`.", key=key
        )
    table = pd.DataFrame({"prediction": values[0], "variance": values[1]})
    return table, MapTile(record["stamp"], tile)


def _strips(frame: StoredFrame, units: pd.DataFrame) -> list[slice]:
    """The units of each strip of a grid, which are the same under any tiling."""
    if grid := frame.geometry.grid:
        strip = (units["unit_id"].to_numpy() - 1) // (grid.strip_rows * grid.columns)
    else:
        strip = np.arange(len(units)) // 65_536
    starts = [*np.flatnonzero(np.diff(strip, prepend=-1)).tolist(), len(units)]
    return [slice(starts[k], starts[k + 1]) for k in range(len(starts) - 1)]


def negative_predictions(
    key: str, least: float, prediction: Floats, area: Floats | None = None
) -> list[str]:
    """A warning if the map goes below zero, while the prior's `least` value does not."""
    if least < 0 or not (below := prediction < 0).any():
        return []
    return [
        f"{key}: the prior has no negative value, but the map has {below.sum():,}, down to "
        f"{prediction.min():.3g}, in {np.average(below, weights=area):.1%} of the frame. The "
        "sample "
        "size may be off, the estimates are not. `transform: sqrt` keeps a kriged map above zero."
    ]
