"""The design report."""

from typing import Any

import numpy as np
import pandas as pd

from stratawise.arrays import Floats, Ints
from stratawise.files.atomic import read_json
from stratawise.files.results import read_csv, read_parquet
from stratawise.frame.variables import Geometry, is_categorical
from stratawise.report import charts
from stratawise.report.canvas import Canvas, MapLayer, site_group
from stratawise.report.page import Page
from stratawise.report.wording import with_unit
from stratawise.selection.sites import stratum_codes
from stratawise.study import layout
from stratawise.study.context import Study
from stratawise.study.stored import StoredFrame, existing, read_tiles

_MOST_PLOTTED = 6000
_MOST_FIGURES = 12


def _map_values(study: Study, frame: StoredFrame, name: str, column: str) -> Floats | None:
    """A target's prediction or variance in every unit."""
    target = study.config.targets[name]
    if target.source != "map":
        tiles = [study.path(layout.MAP_TILE, target=name, tile=k) for k in range(len(frame.tiles))]
        return np.asarray(read_tiles(tiles, column))
    variable = getattr(target, column)
    return np.asarray(frame.column(variable, f"targets.{name}")) if variable else None


def write_design_report(study: Study) -> None:
    config, page, frame = study.config, Page(study.root, layout.DESIGN), StoredFrame.open(study)
    summary = read_json(existing(study.path(layout.SUMMARY)))
    strata, sites = (read_csv(existing(study.path(f))) for f in (layout.STRATA, layout.SAMPLE))
    units = read_parquet(study.path(layout.UNITS), ["unit_id", "x", "y", "stratum"])
    labels, names = stratum_codes(units, strata), list(strata["stratum"])
    geometry = frame.geometry
    models = {
        name: read_json(existing(study.path(layout.MODEL, target=name)))
        for name, target in config.modelled.items()
        if target.source != "map"
    }
    figures: dict[str, Any] = {"maps": [], "models": {}}
    browser = (
        _maps(study, frame, page, units, MapLayer("Strata", labels, names), sites, figures)
        if geometry.extent
        else None
    )
    for name, record in list(models.items())[:_MOST_FIGURES]:
        if record["source"] == "kriging":
            target = config.targets[name]
            inner = f"{name} + {target.offset:g}" if target.offset else name
            scale = (
                with_unit(name, target.unit)
                if target.transform == "none"
                else f"{target.transform}({inner})"
            )
            check = charts.model_check(record, scale, geometry.length_unit)
            figures["models"][name] = page.figure(f"variogram_{name}", check)
    rows = np.linspace(0, len(units) - 1, min(len(units), _MOST_PLOTTED)).astype(int)
    if len(names) > 1 and (plane := _plane(study, frame, rows)):
        figures["strata"] = page.figure(
            "strata_plot", charts.strata_plot(plane, labels[rows], names)
        )
    if summary["strata_curve"]:
        curve = charts.strata_curve(summary["strata_curve"], strata.groupby("domain")["n"].sum())
        figures["count"] = page.figure("sites_by_number_of_strata", curve)
    if summary["targets"]:
        figures["precision"] = page.figure(
            "precision_by_sample_size", charts.precision_curves(summary)
        )
    bounds = study.path(layout.BOUNDS)
    page.write(
        "design.html",
        config=config,
        summary=summary,
        geometry=geometry,
        strata=strata.to_dict("records"),
        bounds=read_csv(bounds).to_dict("records") if bounds.exists() else [],
        reserves=int((sites["role"] == "reserve").sum()),
        models=models,
        account=_account(summary["frame"]["account"], geometry),
        figures=figures,
        map=browser,
    )


def _maps(
    study: Study,
    frame: StoredFrame,
    page: Page,
    units: pd.DataFrame,
    strata: MapLayer,
    sites: pd.DataFrame,
    figures: dict[str, Any],
) -> dict[str, Any]:
    targets = study.config.modelled
    canvas = Canvas(units, frame.geometry, 1 + 2 * len(targets))
    layers = [MapLayer(strata.title, canvas.show(strata.values), strata.classes)]
    primary, reserve = (sites[sites["role"] == role] for role in ("primary", "reserve"))
    figure, (axis,) = canvas.figure(
        [MapLayer("Strata and sites", layers[0].values, strata.classes)]
    )
    size = float(np.clip(3000 / len(primary), 2, 18))
    axis.scatter(
        primary["x"], primary["y"], size, "white", edgecolors="black", linewidths=size / 25
    )
    figures["sites"] = page.figure("strata_and_sites", figure)
    for name, target in targets.items():
        own = []
        for column, title, colours in (
            ("prediction", "prediction", "viridis"),
            ("variance", "standard error", "cividis"),
        ):
            if (values := _map_values(study, frame, name, column)) is not None:
                shown = canvas.show(values)
                shown = np.sqrt(np.maximum(shown, 0)) if column == "variance" else shown
                own.append(
                    MapLayer(with_unit(f"{name}, {title}", target.unit), shown, None, colours)
                )
        layers += own
        if len(figures["maps"]) < _MOST_FIGURES:
            figures["maps"].append(page.figure(f"map_{name}", canvas.figure(own)[0]))
    groups = [
        site_group(name, part, part["site_id"] + ", stratum " + part["stratum"], marker, shown)
        for name, part, marker, shown in (
            ("Sites", primary, {"color": "white"}, True),
            ("Reserves", reserve, {"color": "#bbbbbb", "symbol": "triangle-up"}, False),
        )
        if len(part)
    ]
    return canvas.for_browser(layers, groups, study.config.reporting.basemap)


def _plane(study: Study, frame: StoredFrame, rows: Ints) -> dict[str, Floats]:
    """Up to two numeric variables that the strata were made from, at these rows."""
    config, found = study.config, {}
    for name in config.strata.by or config.modelled:
        if name in config.modelled:
            title = with_unit(f"Predicted {name}", config.targets[name].unit)
            found[title] = np.asarray(_map_values(study, frame, name, "prediction"))[rows]
        elif not is_categorical(values := frame.column(name, "strata.by")):
            found[name] = values.to_numpy()[rows]
        if len(found) == 2:
            return found
    for name, target in config.modelled.items() if not config.strata.by else ():
        if (variance := _map_values(study, frame, name, "variance")) is not None:
            found[with_unit("Its standard error", target.unit)] = np.sqrt(
                np.maximum(variance[rows], 0)
            )
    return found


def _account(counts: dict[str, int], geometry: Geometry) -> list[tuple[str, int]]:
    """From all the ground in the boundary down to the frame."""
    reasons = {"excluded": "Excluded", "not kept": "Left out by frame.keep"}
    if geometry.grid is None:
        reasons["outside"] = "Outside the boundary"
    lost = [
        (reasons.get(reason, reason.replace("lacks", "No data for")), count)
        for reason, count in counts.items()
        if count and (reason in reasons or reason.startswith("lacks"))
    ]
    return [
        ("In all", counts["frame"] + sum(count for _, count in lost)),
        *lost,
        ("The frame", counts["frame"]),
    ]
