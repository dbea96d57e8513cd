"""Fit a target's model to the prior, and predict it over the frame."""

import logging
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy

from stratawise.arrays import Floats
from stratawise.config.schema import DOMAIN_LAYER, STRATA_LAYER
from stratawise.config.stages import FitSettings, MapSettings
from stratawise.config.targets import Target
from stratawise.errors import StratawiseError, listing
from stratawise.frame.stored import StoredFrame
from stratawise.frame.variables import PATCH, SHARE, coordinates, numeric, variable
from stratawise.models.kriging.trend import Trend
from stratawise.models.prior import FinishedRound, read_prior
from stratawise.models.prior_reach import PriorReach
from stratawise.models.proxy import ProxyModel, fit_proxy, proxy_terms
from stratawise.models.saved_maps import MapTile, load_model
from stratawise.randomness import generator, subsample

log = logging.getLogger(__name__)

# Enough places for a share to within 2%, and the importance from which a covariate counts.
_PLACES, _MATTERS = 4000, 0.1


def fit_target(
    settings: FitSettings, frame: StoredFrame, rounds: Sequence[FinishedRound], stamp: str
) -> dict[str, Any]:
    """The model's record: what it saves, its checks, and what it was made from."""
    record = (_fit_proxy if settings.target.proxy else _fit_kriging)(settings, frame, rounds)
    if left_out := record["left_out"]:
        reasons = Counter(point["reason"] for point in left_out)
        listed = "; ".join(f"{count}: {reason}" for reason, count in reasons.items())
        note = (
            f"{settings.key}: {len(left_out)} prior points were left out ({listed}). The map rests "
            "on the others. The design report lists these, in case that is a mistake."
        )
        record["warnings"].append(note)
    return record | {"target": settings.name, "stamp": stamp, "frame": frame.facts.stamp}


def _fit_kriging(
    settings: FitSettings, frame: StoredFrame, rounds: Sequence[FinishedRound]
) -> dict[str, Any]:
    from stratawise.models.kriging.fit import Fit, fit_kriging
    from stratawise.models.learning.model_selection import Choice, fit_learnt

    target, key = settings.target, settings.key
    if not frame.geometry.extent:
        coordinates(frame.read(), key)
    prior = read_prior(settings, frame, rounds, target.trend_variables)
    columns = [frame.column(axis, key).to_numpy(float) for axis in "xy"]
    some = subsample(np.arange(len(columns[0])), _PLACES, generator(0, "places"))
    places = np.column_stack([column[some] for column in columns])
    points = coordinates(prior.table, key)
    reach = PriorReach.of(points, prior.values, places) if len(points) else None
    if target.learns:
        fit: Fit | Choice = fit_learnt(
            prior.table, prior.values, target, key, bool(reach and reach.is_clustered)
        )
    else:
        fit = fit_kriging(prior.table, prior.values, target, key)
    assert reach is not None
    # A covariate that the model hardly uses cannot lead it astray.
    weights = fit.diagnostics.get("importance")
    matters = {
        name for name in fit.model.variables if weights is None or weights.get(name, 0) >= _MATTERS
    }
    trend = fit.model.trend
    trend = Trend(
        [c for c in trend.columns if weights is None or c.term in matters],
        {k: v for k, v in trend.classes.items() if weights is None or k in matters},
    )
    beyond: Counter[str] = Counter()
    for tile in range(len(frame.tiles)):
        units = _units(frame, target.trend_variables, f"{key}.trend", tile)
        beyond.update(trend.outside_prior_range(units, f"{key}.trend"))
    far = [f"{key}: {count:,} units {text}." for text, count in beyond.items()]
    checks = {
        "diagnostics": fit.diagnostics,
        "warnings": prior.notes + fit.warnings + far + reach.warnings(key),
        "reach": {"distance": reach.distance, "points": points},
    }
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
        nearest = scipy.spatial.KDTree(coordinates(units, key)).query(xy)[1]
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
        "sample size may be off, the estimates are not. `transform: sqrt` keeps a kriged map "
        "above zero."
    ]


def unused_covariates(name: str, target: Target, frame: StoredFrame) -> list[str]:
    """Advice for a target that is kriged on a grid without any of the rasters."""
    own = ("unit_id", "x", "y", SHARE, PATCH, DOMAIN_LAYER, STRATA_LAYER)
    unused = [column for column in frame.columns if column not in own]
    if (
        target.source != "kriging"
        or target.learns
        or target.trend
        or not (unused and frame.geometry.grid)
    ):
        return []
    return [
        f"targets.{name}: its map uses no covariate. With {listing(unused, 3)}, `model: auto` may "
        "well need fewer sites."
    ]
