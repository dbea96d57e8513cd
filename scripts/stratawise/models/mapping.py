"""Fit a target's model to the prior, and predict it over the frame."""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import scipy

from stratawise.arrays import Floats, Ints
from stratawise.config.schema import DOMAIN_LAYER, STRATA_LAYER
from stratawise.config.stages import FitSettings, MapSettings
from stratawise.config.targets import Target
from stratawise.errors import StratawiseError, listing
from stratawise.frame.stored import StoredFrame
from stratawise.frame.variables import PATCH, SHARE, coordinates, numeric, variable
from stratawise.lab.read_summary import show_readings
from stratawise.models.class_chances import fit_class_chances
from stratawise.models.interface import Model
from stratawise.models.kriging.trend import Trend
from stratawise.models.model_record import (
    CoverageRecord,
    FitReport,
    LeftOutPoint,
    ModelOrigin,
    model_record,
)
from stratawise.models.prior import FinishedRound, read_prior
from stratawise.models.prior_coverage import PriorCoverage
from stratawise.models.proxy import ProxyModel, proxy_terms
from stratawise.models.proxy_fit import fit_proxy
from stratawise.models.ratio_prior import read_ratio_prior
from stratawise.models.saved_maps import MapTile, load_model
from stratawise.randomness import generator, random_rows

log = logging.getLogger(__name__)

# The prior's coverage is measured at so many units, which gives a share to within 2%.
_COVERAGE_UNITS = 4000
# A candidate model maps about so many units, to show how much the ground would vary under it.
_JUDGED_UNITS = 1000
# A covariate of less importance is hardly used by a learnt model, and so cannot lead it astray.
_LEAST_IMPORTANCE = 0.1
# A list is predicted so many units at a time, which bounds the memory as a grid's strips do.
_LIST_STRIP_UNITS = 65_536
# The columns that a frame has beside the user's covariates.
_BUILT_IN_COLUMNS = ("unit_id", "x", "y", SHARE, PATCH, DOMAIN_LAYER, STRATA_LAYER)


def fit_target(
    settings: FitSettings, frame: StoredFrame, rounds: Sequence[FinishedRound], stamp: str
) -> dict[str, Any]:
    """Fit a target's model, and return its record. `stamp` is the digest of the fit's inputs."""
    model: Model
    if settings.target.classes:
        model, report = fit_class_chances(settings, frame, rounds)
    elif settings.target.proxy:
        model, report = _fit_proxy_model(settings, frame, rounds)
    else:
        model, report = _fit_spatial_model(settings, frame, rounds)
    if report["left_out"]:
        report["warnings"].append(_left_out_warning(report["left_out"], settings.key))
    origin = ModelOrigin(target=settings.name, stamp=stamp, frame=frame.facts.stamp)
    return model_record(model, report, origin)


def _left_out_warning(left_out: list[LeftOutPoint], key: str) -> str:
    """Return a warning that counts the unused prior points by their reason."""
    reasons = Counter(point["reason"] for point in left_out)
    counts = "; ".join(f"{count}: {reason}" for reason, count in reasons.items())
    return (
        f"{key}: {len(left_out)} prior points were left out ({counts}). The map rests "
        "on the others. The design report lists these, in case that is a mistake."
    )


def _fit_spatial_model(
    settings: FitSettings, frame: StoredFrame, rounds: Sequence[FinishedRound]
) -> tuple[Model, FitReport]:
    """Fit a kriging model or a learnt one, and check how far the prior speaks for the frame."""
    from stratawise.models.kriging.fit import Fit, fit_kriging
    from stratawise.models.learning.model_selection import Choice, fit_learnt

    target = settings.target
    key = settings.key
    if not frame.geometry.extent:
        # This raises the error for a frame without coordinates, before the prior is read.
        coordinates(frame.read(), key)
    read = read_ratio_prior if target.ratio else read_prior
    prior = read(settings, frame, rounds, target.trend_variables)
    show_readings(prior.readings)
    rows, frame_xy = _sample_of_units(frame, key)
    prior_xy = coordinates(prior.table, key)
    coverage = PriorCoverage.of(prior_xy, prior.values, frame_xy) if len(prior_xy) else None

    fit: Fit | Choice
    if target.learns:
        is_clustered = coverage is not None and coverage.is_clustered
        some = slice(None, None, max(len(rows) // _JUDGED_UNITS, 1))
        units = frame.at(rows[some]).assign(x=frame_xy[some, 0], y=frame_xy[some, 1])
        fit = fit_learnt(prior.table, prior.values, target, key, units, is_clustered)
    else:
        fit = fit_kriging(prior.table, prior.values, target, key)
    assert coverage is not None, "both fits refuse a prior without points"

    trend = fit.model.trend
    importance = fit.diagnostics.get("importance")
    if importance is not None:
        trend = _important_terms(trend, fit.model.variables, importance)
    extrapolation = _extrapolation_warnings(trend, settings, frame)
    report = FitReport(
        diagnostics=fit.diagnostics,
        warnings=prior.notes + fit.warnings + extrapolation + coverage.warnings(key),
        reach=CoverageRecord(distance=coverage.usual_distance, points=prior_xy),
        left_out=prior.left_out,
        readings=[reading.to_json() for reading in prior.readings],
        least_value=prior.values.min(),
    )
    return fit.model, report


def _sample_of_units(frame: StoredFrame, key: str) -> tuple[Ints, Floats]:
    """Return the rows and coordinates of a random sample of units, the same in every run."""
    rows = random_rows(len(frame), _COVERAGE_UNITS, generator(0, "places"))
    return rows, coordinates(replace(frame, rows=rows).read(), key)


def _important_terms(trend: Trend, covariates: list[str], importance: Mapping[str, float]) -> Trend:
    """Return a learnt model's trend without the covariates that it hardly uses."""
    important = {name for name in covariates if importance.get(name, 0) >= _LEAST_IMPORTANCE}
    columns = [column for column in trend.columns if column.term in important]
    classes = {term: levels for term, levels in trend.classes.items() if term in important}
    return Trend(columns, classes)


def _extrapolation_warnings(trend: Trend, settings: FitSettings, frame: StoredFrame) -> list[str]:
    """Return warnings about units whose covariates lie outside the range of the prior's."""
    trend_key = f"{settings.key}.trend"
    unit_counts: Counter[str] = Counter()
    for tile in range(len(frame.tiles)):
        units = _read_units(frame, settings.target.trend_variables, trend_key, tile)
        unit_counts.update(trend.outside_prior_range(units, trend_key))
    return [f"{settings.key}: {count:,} units {text}." for text, count in unit_counts.items()]


def _fit_proxy_model(
    settings: FitSettings, frame: StoredFrame, rounds: Sequence[FinishedRound]
) -> tuple[Model, FitReport]:
    """Make a proxy model, and fit to the prior those parameters that the config leaves out."""
    proxy = settings.target.proxy
    assert proxy is not None
    if not proxy.needs_prior:
        return ProxyModel(proxy), FitReport(left_out=[], warnings=[])

    key = f"{settings.key}.proxy"
    prior = read_prior(settings, frame, rounds, [proxy.variable])
    show_readings(prior.readings)
    # Only a spatial lag needs all units at once. Otherwise they are just checked.
    tiles = [None] if ProxyModel(proxy).spans_frame else range(len(frame.tiles))
    for tile in tiles:
        units = _read_units(frame, [proxy.variable], key, tile)
        _, unit_lag = proxy_terms(proxy, units, key)
    prior_xy = None
    prior_lag = None
    if unit_lag is not None:
        prior_xy = coordinates(prior.table, key)
        rows = _units_at(prior_xy, prior.unit_rows, coordinates(units, key))
        prior_lag = unit_lag[rows]
    proxy_values = numeric(prior.table, proxy.variable, key)
    model = fit_proxy(proxy, prior.values, proxy_values, prior_lag, prior_xy, key)

    validation = model.cross_validate()
    report = FitReport(
        diagnostics={"leave_one_out": validation.scores()} if validation else {},
        least_value=prior.values.min(),
        left_out=prior.left_out,
        readings=[reading.to_json() for reading in prior.readings],
        warnings=prior.notes,
    )
    return model, report


def _units_at(points: Floats, unit_rows: Ints | None, units_xy: Floats) -> Ints:
    """Return the row of each point's unit: that in `unit_rows` if it has one, else the nearest."""
    nearest: Ints = scipy.spatial.KDTree(units_xy).query(points)[1]
    if unit_rows is None:
        return nearest
    return np.where(unit_rows >= 0, unit_rows, nearest)


def _read_units(
    frame: StoredFrame, variables: list[str], key: str, tile: int | None
) -> pd.DataFrame:
    """Read variables in a tile's units; or without a tile in all units, with any polygons."""
    columns = list(variables)
    if tile is None and "geometry" in frame.columns:
        columns.append("geometry")
    units = frame.read([(key, name) for name in columns], tile)
    for name in variables:
        # This refuses a variable that some units lack.
        variable(units, name, key)
    return units


def predict_tile(
    settings: MapSettings, frame: StoredFrame, record: dict[str, Any], tile: int
) -> tuple[pd.DataFrame, MapTile]:
    """Return the `prediction` and `variance` in a tile's units, and the label to store them with.

    `record` is that of the fitted model.
    """
    model = load_model(record, frame)
    if not 0 <= tile < len(frame.tiles):
        raise StratawiseError(f"There is no tile {tile}: choose from 0 to {len(frame.tiles) - 1}.")
    if model.spans_frame:
        values = _predict_with_whole_frame(model, settings, frame, tile)
    else:
        values = _predict_by_strips(model, settings, frame, tile)
    if not np.isfinite(values).all():
        raise StratawiseError(
            "the map overflows. A variogram must be given on the scale of `transform`.",
            key=settings.key,
        )
    table = pd.DataFrame({"prediction": values[0], "variance": values[1]})
    return table, MapTile(record["stamp"], tile)


def _predict_with_whole_frame(
    model: Model, settings: MapSettings, frame: StoredFrame, tile: int
) -> Floats:
    """Predict all units, and return the tile's predictions and variances as two rows."""
    units = _read_units(frame, model.variables, settings.key, tile=None)
    in_tile = units["unit_id"].isin(frame.column("unit_id", settings.key, tile)).to_numpy()
    return np.array(model.predict(units, settings.key))[:, in_tile]


def _predict_by_strips(
    model: Model, settings: MapSettings, frame: StoredFrame, tile: int
) -> Floats:
    """Predict a tile strip by strip, and return the predictions and variances as two rows."""
    units = _read_units(frame, model.variables, settings.key, tile)
    values = np.empty((2, len(units)))
    for strip in _strips(frame, units):
        values[:, strip] = model.predict(units.iloc[strip], settings.key)
        log.info("%s: %.0f%% mapped", settings.name, 100 * strip.stop / len(units))
    return values


def _strips(frame: StoredFrame, units: pd.DataFrame) -> list[slice]:
    """Return the units of each strip of the grid, which are the same under any tiling."""
    grid = frame.geometry.grid
    if grid:
        cells = units["unit_id"].to_numpy() - 1
        strip_numbers = cells // (grid.strip_rows * grid.columns)
    else:
        strip_numbers = np.arange(len(units)) // _LIST_STRIP_UNITS
    starts = np.flatnonzero(np.diff(strip_numbers, prepend=-1)).tolist()
    return [slice(start, stop) for start, stop in pairwise([*starts, len(units)])]


def negative_predictions(
    key: str, least_prior_value: float, prediction: Floats, area: Floats | None = None
) -> list[str]:
    """Return a warning if the map goes below zero although the prior does not.

    `area` is that of each unit, if they differ.
    """
    if least_prior_value < 0:
        return []
    is_negative = prediction < 0
    if not is_negative.any():
        return []
    share = np.average(is_negative, weights=area)
    return [
        f"{key}: the prior has no negative value, but the map has {is_negative.sum():,}, down to "
        f"{prediction.min():.3g}, in {share:.1%} of the frame. The sample size may be off, the "
        "estimates are not. `transform: sqrt` keeps a kriged map above zero."
    ]


def unused_covariates(name: str, target: Target, frame: StoredFrame) -> list[str]:
    """Return advice for a target that is kriged on a grid without any of the rasters."""
    covariates = [column for column in frame.columns if column not in _BUILT_IN_COLUMNS]
    is_ordinary_kriging = target.source == "kriging" and not target.learns and not target.trend
    if not (is_ordinary_kriging and covariates and frame.geometry.grid):
        return []
    return [
        f"targets.{name}: its map uses no covariate. With {listing(covariates, 3)}, `model: auto` "
        "may well need fewer sites."
    ]
