"""Fit, krige and store each target's map, and hand it to the design."""

import logging
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from stratawise.arrays import Floats
from stratawise.config.targets import Proxy, Target
from stratawise.errors import StratawiseError, suggest
from stratawise.files.atomic import read_json, write_json
from stratawise.files.results import read_parquet, write_csv, write_parquet
from stratawise.frame.variables import coordinates, numeric, variable
from stratawise.models.kriging.model import KrigingModel
from stratawise.study import layout
from stratawise.study.context import Study
from stratawise.study.stored import StoredFrame, existing

log = logging.getLogger(__name__)


def _target(study: Study, name: str) -> tuple[Target, str]:
    """The target's settings, and their key in the config."""
    targets = {n: t for n, t in study.all_targets().items() if t.source in ("kriging", "proxy")}
    if name not in targets:
        raise StratawiseError(f'"{name}" is no target with a model. {suggest(name, targets)}')
    plain, _, design = name.partition("@")
    return targets[name], (f"compare.designs.{design}." if design else "") + f"targets.{plain}"


def fit_model(study: Study, name: str) -> None:
    target, key = _target(study, name)
    frame = StoredFrame.open(study)
    fit = _fit_proxy if target.proxy else _fit_kriging
    record = fit(study, frame, name.partition("@")[0], target, key)
    if left_out := record["left_out"]:
        reasons = Counter(point["reason"] for point in left_out)
        listed = "; ".join(f"{count}: {reason}" for reason, count in reasons.items())
        record["warnings"].append(f"{key}: {len(left_out)} prior points were left out ({listed}).")
    record |= {"source": target.source, "stamp": study.map_stamp(name)}
    write_json(study.path(layout.MODEL, target=name), record)


def _fit_kriging(
    study: Study, frame: StoredFrame, name: str, target: Target, key: str
) -> dict[str, Any]:
    from stratawise.models.kriging.fit import fit_kriging
    from stratawise.study.priors import read_prior

    if not frame.geometry.extent:
        coordinates(frame.read(), key)
    prior = read_prior(study, frame, name, target, target.trend_variables)
    fit = fit_kriging(prior.table, prior.values, target, key)
    outside_prior_range: Counter[str] = Counter()
    for tile in range(len(frame.tiles)):
        outside_prior_range.update(
            fit.model.trend.outside_prior_range(_units(frame, target, key, tile), f"{key}.trend")
        )
    far = [f"{key}: {count:,} units {text}." for text, count in outside_prior_range.items()]
    return {
        "model": fit.model.to_dict(),
        "diagnostics": fit.diagnostics,
        "left_out": prior.left_out,
        "warnings": prior.notes + fit.warnings + far,
    }


def _units(frame: StoredFrame, target: Target, key: str, tile: int) -> pd.DataFrame:
    names = target.trend_variables
    units = frame.read([(f"{key}.trend", name) for name in names], tile)
    for name in names:
        variable(units, name, f"{key}.trend")
    return units


def _proxy_values(frame: StoredFrame, proxy: Proxy, key: str) -> tuple[Floats, Floats | None]:
    """Y and, for the spatial model, WY in every unit."""
    from stratawise.models.proxy import check_proxy, spatial_lag

    key = f"{key}.proxy"
    polygons = proxy.model == "spatial" and "geometry" in frame.columns
    units = frame.read([(key, proxy.variable)] + [(key, "geometry")] * polygons)
    y = numeric(units, proxy.variable, key)
    check_proxy(proxy, y, key)
    if proxy.model != "spatial":
        return y, None
    import shapely

    shapes = shapely.from_wkb(units["geometry"].to_numpy()) if polygons else None
    return y, spatial_lag(y, coordinates(units, key), shapes)


def _fit_proxy(
    study: Study, frame: StoredFrame, name: str, target: Target, key: str
) -> dict[str, Any]:
    from stratawise.models.proxy import fit_proxy
    from stratawise.study.priors import read_prior

    proxy = target.proxy
    assert proxy is not None
    record: dict[str, Any] = {"left_out": [], "warnings": [], "nugget_share": 0, "points": 0}
    if proxy.needs_prior:
        prior = read_prior(study, frame, name, target, [proxy.variable])
        lag, xy = _proxy_values(frame, proxy, key)[1], None
        if lag is not None:
            from scipy.spatial import KDTree

            xy, rows = coordinates(prior.table, key), prior.unit_rows
            nearest = KDTree(coordinates(frame.read(), key)).query(xy)[1]
            lag = lag[nearest if rows is None else np.where(rows >= 0, rows, nearest)]
        y = numeric(prior.table, proxy.variable, f"{key}.proxy")
        proxy, share = fit_proxy(proxy, prior.values, y, lag, xy, f"{key}.proxy")
        record |= {"left_out": prior.left_out, "warnings": prior.notes}
        record |= {"nugget_share": share, "points": len(y)}
    return record | {"proxy": proxy.model_dump()}


def predict_tile(study: Study, name: str, tile: int) -> None:
    target, key = _target(study, name)
    frame = StoredFrame.open(study)
    record = read_json(existing(study.path(layout.MODEL, target=name)))
    details = {}
    if target.proxy:
        from stratawise.models.proxy import anticipate

        proxy = Proxy(**record["proxy"])
        surface = anticipate(proxy, *_proxy_values(frame, proxy, key), record["nugget_share"])
        rows = frame.read()["unit_id"].isin(frame.read(tile=tile)["unit_id"]).to_numpy()
        values = np.array([surface.prediction, surface.variance])[:, rows]
        correlation = asdict(surface.correlation) if surface.correlation else None
        details = {"correlation": correlation, "lognormal": surface.lognormal}
    else:
        model, units = KrigingModel.from_dict(record["model"]), _units(frame, target, key, tile)
        values = np.empty((2, len(units)))
        for part in _strips(frame, units):
            values[:, part] = model.predict(units.iloc[part], f"{key}.trend")
            log.info("%s: kriged %d of %d units", name, part.stop, len(units))
    if not np.isfinite(values).all():
        raise StratawiseError(
            "the map overflows. A variogram must be given on the scale of `transform`.", key=key
        )
    table = pd.DataFrame({"prediction": values[0], "variance": values[1]})
    write_parquet(study.path(layout.MAP_TILE, target=name, tile=tile), table, details)


def _strips(frame: StoredFrame, units: pd.DataFrame) -> list[slice]:
    """The units of each strip of a grid, which are the same under any tiling."""
    if grid := frame.geometry.grid:
        strip = (units["unit_id"].to_numpy() - 1) // (grid.strip_rows * grid.columns)
    else:
        strip = np.arange(len(units)) // 65_536
    starts = [*np.flatnonzero(np.diff(strip, prepend=-1)).tolist(), len(units)]
    return [slice(starts[k], starts[k + 1]) for k in range(len(starts) - 1)]


def write_maps(study: Study, name: str) -> None:
    """GeoTIFFs for a grid; a table for a list of units."""
    target, _ = _target(study, name)
    frame = StoredFrame.open(study)
    grid = frame.geometry.grid

    def tile_values(tile: int) -> pd.DataFrame:
        values = read_parquet(existing(study.path(layout.MAP_TILE, target=name, tile=tile)))
        return pd.concat([frame.read(tile=tile), values], axis=1)

    if grid is None:
        write_csv(study.path(layout.MAP_TABLE, target=name), tile_values(0))
        return
    from stratawise.files.rasters import write_raster

    def blocks(column: str) -> Iterator[tuple[int, Floats]]:
        for tile in range(len(frame.tiles)):
            if len(table := tile_values(tile)):
                row, place = np.divmod(table["unit_id"].to_numpy() - 1, grid.columns)
                block = np.full((row[-1] - row[0] + 1, grid.columns), np.nan)
                block[row - row[0], place] = table[column]
                yield int(row[0]), block

    for column, pattern in (("prediction", layout.PREDICTION), ("variance", layout.VARIANCE)):
        tags = {"target": name, "content": column, "target_unit": target.unit or ""}
        path, shape = study.path(pattern, target=name), (grid.rows, grid.columns)
        write_raster(path, blocks(column), grid.transform(), shape, frame.geometry.crs, tags)
