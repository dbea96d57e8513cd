"""The design report."""

from typing import Any

import numpy as np
import pandas as pd
import scipy

from stratawise.allocation.strata_table import StrataTable
from stratawise.arrays import Floats, Ints
from stratawise.config.stages import DesignReportSettings
from stratawise.frame.account import Account
from stratawise.frame.geometry import Geometry
from stratawise.frame.variables import is_categorical
from stratawise.models.saved_maps import SavedMaps
from stratawise.planning.sample_quality import sample_quality
from stratawise.report import charts
from stratawise.report.canvas import Canvas, MapLayer, site_group
from stratawise.report.page import Page
from stratawise.report.wording import typeset, with_unit
from stratawise.selection.schemes import SCHEMES

# These keep the report quick to draw and to read; the tables hold everything.
_MOST_PLOTTED = 6000
_MOST_FIGURES = 12


def write_design_report(
    page: Page,
    settings: DesignReportSettings,
    maps: SavedMaps,
    units: pd.DataFrame,
    strata: StrataTable,
    sites: pd.DataFrame,
    summary: dict[str, Any],
    bounds: pd.DataFrame,
) -> None:
    labels, names, geometry = (
        strata.rows_of(units["stratum"]),
        list(strata.names),
        maps.frame.geometry,
    )
    targets = {
        name: one | {"unit": typeset(one["unit"])} for name, one in summary["targets"].items()
    }
    summary = summary | {"targets": targets}
    models = {name: maps.records[name] for name in settings.targets if name in maps.records}
    figures: dict[str, Any] = {"maps": [], "models": {}}
    browser = (
        _maps(settings, maps, page, units, MapLayer("Strata", labels, names), sites, figures)
        if geometry.extent
        else None
    )
    for name, record in list(models.items())[:_MOST_FIGURES]:
        if record["source"] != "proxy":
            kind, offset = (record["model"]["transform"][key] for key in ("kind", "offset"))
            inner = f"{name} + {offset:g}" if offset else name
            scale = (
                with_unit(name, settings.targets[name].unit)
                if kind == "none"
                else f"{kind}({inner})"
            )
            if record["source"] == "kriging":
                check = charts.model_check(record, scale, geometry.length_unit)
            else:
                check = charts.cross_validation(record, scale)
            figures["models"][name] = page.figure(f"variogram_{name}", check)
    rows = np.linspace(0, len(units) - 1, min(len(units), _MOST_PLOTTED)).astype(int)
    if len(names) > 1 and (plane := _plane(settings, maps, rows)):
        figures["strata"] = page.figure(
            "strata_plot", charts.strata_plot(plane, labels[rows], names)
        )
    if summary["strata_curve"]:
        curve = charts.strata_curve(
            summary["strata_curve"], strata.table.groupby("domain")["n"].sum()
        )
        figures["count"] = page.figure("sites_by_number_of_strata", curve)
    if summary["targets"]:
        figures["precision"] = page.figure(
            "precision_by_sample_size", charts.precision_curves(summary)
        )
    decisions = [
        d
        for d in summary.get("decisions", [])
        if d["difference"] or d["target"] in settings.action_levels
    ]
    if decisions:
        chart = charts.verdict_chances(
            decisions[:_MOST_FIGURES], settings.action_levels, summary["targets"]
        )
        figures["verdicts"] = page.figure("chance_of_each_verdict", chart)
    page.write(
        "design.html",
        settings=settings,
        summary=summary,
        geometry=geometry,
        strata=strata.table.to_dict("records"),
        shares=strata.size / strata.size.sum(),
        means=strata.means,
        deviations=strata.deviations,
        bulked=SCHEMES[settings.method].bulked,
        bounds=bounds.to_dict("records"),
        reserves=int((sites["role"] == "reserve").sum()),
        quality=sample_quality(units, strata, sites),
        models=models,
        account=_account(maps.frame.facts.account, geometry),
        figures=figures,
        map=browser,
    )


def _maps(
    settings: DesignReportSettings,
    maps: SavedMaps,
    page: Page,
    units: pd.DataFrame,
    strata: MapLayer,
    sites: pd.DataFrame,
    figures: dict[str, Any],
) -> dict[str, Any]:
    targets = settings.modelled
    canvas = Canvas(units, maps.frame.geometry, 2 + 2 * len(targets))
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
            if (values := maps.values(name, target, column)) is not None:
                shown = canvas.show(values)
                shown = np.sqrt(np.maximum(shown, 0)) if column == "variance" else shown
                own.append(
                    MapLayer(with_unit(f"{name}, {title}", target.unit), shown, None, colours)
                )
        layers += own
        if len(figures["maps"]) < _MOST_FIGURES:
            figures["maps"].append(page.figure(f"map_{name}", canvas.figure(own)[0]))
    for name, record in [pair for pair in maps.records.items() if "reach" in pair[1]][:1]:
        places = np.column_stack([units[axis].to_numpy()[canvas.rows.ravel()] for axis in "xy"])
        far = (
            scipy.spatial.KDTree(record["reach"]["points"]).query(places)[0]
            > record["reach"]["distance"]
        )
        shown = np.where(np.isnan(layers[0].values), np.nan, far.reshape(canvas.rows.shape))
        layers.append(MapLayer(f"Far from the prior of {name}", shown, ["near", "far"]))
    groups = [
        site_group(name, part, part["site_id"] + ", stratum " + part["stratum"], marker, shown)
        for name, part, marker, shown in (
            ("Sites", primary, {"color": "white"}, True),
            ("Reserves", reserve, {"color": "#bbbbbb", "symbol": "triangle-up"}, False),
        )
        if len(part)
    ]
    return canvas.for_browser(layers, groups, settings.basemap)


def _plane(settings: DesignReportSettings, maps: SavedMaps, rows: Ints) -> dict[str, Floats]:
    """Up to two numeric variables that the strata were made from, at these rows."""
    found = {}
    for name in settings.strata.by or settings.modelled:
        if name in settings.modelled:
            title = with_unit(f"Predicted {name}", settings.targets[name].unit)
            found[title] = np.asarray(maps.values(name, settings.targets[name], "prediction"))[rows]
        elif not is_categorical(values := maps.frame.column(name, "strata.by")):
            found[name] = values.to_numpy()[rows]
        if len(found) == 2:
            return found
    for name, target in settings.modelled.items() if not settings.strata.by else ():
        if (variance := maps.values(name, target, "variance")) is not None:
            found[with_unit("Its standard error", target.unit)] = np.sqrt(
                np.maximum(variance[rows], 0)
            )
    return found


def _account(account: Account, geometry: Geometry) -> list[tuple[str, float]]:
    """From all the ground in the boundary down to the frame."""
    reasons = [
        ("Outside the boundary", 0 if geometry.grid else account.outside),
        ("Excluded", account.excluded),
        *((f"No data for {name}", count) for name, count in account.lacking.items()),
        ("Left out by frame.keep", account.not_kept),
    ]
    lost = [(reason, count) for reason, count in reasons if count]
    return [("In all", account.kept + sum(n for _, n in lost)), *lost, ("The frame", account.kept)]
