"""The survey report, of a round or of the rehearsal."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from stratawise.allocation.strata_table import StrataTable
from stratawise.audit.trail import edited_tables
from stratawise.errors import StratawiseError
from stratawise.estimation.parts import Part
from stratawise.estimation.rows import SKEW
from stratawise.files.results import read_csv, read_parquet
from stratawise.frame.geometry import Geometry
from stratawise.report import methods_text, style
from stratawise.report.canvas import Canvas, MapLayer, site_group
from stratawise.report.page import Page
from stratawise.report.wording import exact, typeset, with_unit

# A lab suite may have hundreds of targets; the tables hold them all.
_MOST_FIGURES = 12


def write_survey_report(
    page: Page,
    summary: dict[str, Any],
    tables: Mapping[str, Path],
    frame: Path,
    basemap: bool,
) -> None:
    """`tables` has the estimates, observations and distribution; `frame` the units' strata."""
    for path in edited_tables(summary, tables):
        raise StratawiseError(
            "was edited after it was written. `stratawise run` writes it again.", path
        )
    estimates, sites, distribution = (
        read_csv(tables[role]) for role in ("estimates", "observations", "distribution")
    )
    parts = [Part.parse(text) for text in estimates["domain"]]
    summary = summary | {"units": {name: typeset(unit) for name, unit in summary["units"].items()}}
    estimates = estimates.assign(
        unit=estimates["unit"].map(typeset),
        kind=[p.kind for p in parts],
        part=[p.name for p in parts],
    )
    page.stamp = (
        "Simulated data" if summary["simulated"] else "Provisional" * summary["provisional"]
    )
    units = {name: summary["units"][name] for name in estimates["target"].unique()}
    in_force = estimates.drop_duplicates(["target", "domain", "statistic"])
    means = in_force[in_force["statistic"] == "mean"]
    geometry = Geometry.from_dict(summary["plan"]["geometry"])
    figures: dict[str, Any] = {"maps": []}
    if len(distribution):
        figures["distribution"] = page.figure(
            "distribution_function", _distributions(distribution, units)
        )
    browser = None
    if geometry.extent and sites["x"].notna().any():
        table = read_parquet(frame, ["unit_id", "x", "y", "stratum"])
        browser = _maps(
            basemap,
            page,
            Canvas(table, geometry, 1 + len(units)),
            table,
            summary,
            means,
            sites,
            figures,
        )

    def rows(table: pd.DataFrame, keep: Any) -> list[dict[Any, Any]]:
        return list(table[keep].astype({"unit": object}).fillna({"unit": ""}).to_dict("records"))

    by_stratum = means["kind"] == "stratum"
    shown = estimates[estimates.index.isin(in_force.index) | estimates["method"].str.endswith(SKEW)]
    page.write(
        "survey.html",
        summary=summary,
        plan=summary["plan"],
        geometry=geometry,
        means=rows(means, means["domain"] == "all"),
        parts=rows(means, (means["domain"] != "all") & ~by_stratum),
        strata=rows(means, by_stratum),
        others=rows(
            shown,
            (shown["domain"] == "all")
            & ~shown["statistic"].str.contains("^mean$|change|deduction"),
        ),
        nets=rows(in_force, in_force["statistic"] == "net_change"),
        claims=_claims(rows(in_force, in_force["kind"] != "stratum")),
        by_method=rows(
            estimates, (estimates["domain"] == "all") & (estimates["statistic"] == "mean")
        ),
        changes=rows(
            in_force,
            (in_force["statistic"] == "change") & (in_force["kind"] != "stratum"),
        ),
        promises=summary["promises"],
        hectares=_hectares(estimates, summary["strata"]) if geometry.grid else {},
        sites=sites.astype({"flag": object}).fillna({"flag": "", "stratum": ""}).to_dict("records"),
        errors=dict(zip(means["target"][::-1], means["se"][::-1], strict=True)),
        methods=methods_text.paragraph(summary),
        figures=figures,
        map=browser,
    )


def _hectares(estimates: pd.DataFrame, strata: list[dict[str, Any]]) -> dict[str, Any]:
    """Of each part of the area, as it was estimated, or else as it was planned."""
    planned = {str(Part(one["stratum"], "stratum")): one.get("area_ha") for one in strata}
    sizes = estimates[estimates["statistic"] == "size"]
    return planned | dict(zip(sizes["domain"], sizes["estimate"], strict=True))


def _claims(rows: list[dict[Any, Any]]) -> list[dict[str, Any]]:
    """Each change, plain or net, with its conservative figures."""
    known, claims = {(row["target"], row["domain"], row["statistic"]): row for row in rows}, []
    for (target, domain, statistic), row in known.items():
        if total := known.get((target, domain, f"conservative_{statistic}_total")):
            own = {
                "net": statistic != "change",
                "conservative": known[target, domain, f"conservative_{statistic}"]["estimate"],
                "deduction": known[target, domain, statistic.replace("change", "deduction")][
                    "estimate"
                ],
                "total": total["estimate"],
                "total_unit": None if total["unit"].endswith("over cells") else total["unit"],
            }
            claims.append(row | own)
    return claims


def _distributions(table: pd.DataFrame, units: dict[str, str | None]) -> Figure:
    names = list(table["target"].unique())[:_MOST_FIGURES]
    figure, axes = style.panels(len(names), height=2.6)
    for axis, name in zip(axes, names, strict=True):
        own = table[table["target"] == name]
        axis.fill_between(
            own["value"],
            own["lower"],
            own["upper"],
            step="post",
            color=style.BLUE,
            alpha=0.2,
            linewidth=0,
        )
        axis.step(own["value"], own["estimate"], where="post", color=style.BLUE)
        axis.set(xlabel=with_unit(name, units[name]), ylabel="Share at or below", ylim=(0, 1.02))
    return figure


def _maps(
    basemap: bool,
    page: Page,
    canvas: Canvas,
    units: pd.DataFrame,
    summary: dict[str, Any],
    means: pd.DataFrame,
    sites: pd.DataFrame,
    figures: dict[str, Any],
) -> dict[str, Any]:
    strata = StrataTable(pd.DataFrame(summary["strata"]))
    labels, means_of_strata = strata.rows_of(units["stratum"]), means[means["kind"] == "stratum"]
    layers, targets = [], list(means["target"].unique())
    for name in targets:
        own = means_of_strata[means_of_strata["target"] == name].set_index("part")["estimate"]
        values = own.reindex(strata.names).to_numpy()
        if np.isnan(values).all():
            continue
        title = with_unit(name, summary["units"][name])
        layers.append(MapLayer(f"{title}, mean of each stratum", canvas.show(values[labels])))
        if len(layers) <= _MOST_FIGURES:
            results = MapLayer(f"{title}, at the sites", sites[name].to_numpy())
            figures["maps"].append(
                page.figure(f"map_{name}", canvas.beside_sites(layers[-1], results, sites))
            )
    layers.append(MapLayer("Strata", canvas.show(labels), list(strata.names)))
    if not figures["maps"]:
        figure, (axis,) = canvas.figure(layers[-1:])
        axis.scatter(
            sites["x"][sites["status"] == "sampled"],
            sites["y"][sites["status"] == "sampled"],
            14,
            "white",
            edgecolors="black",
        )
        figures["maps"].append(page.figure("strata_and_sites", figure))
    groups = []
    for status, marker in (
        ("sampled", {"color": "white"}),
        ("unreachable", {"color": style.VERMILION, "symbol": "x", "size": 10}),
        ("outside", {"color": "black", "symbol": "square"}),
        ("pending", {"color": "#bbbbbb", "symbol": "diamond"}),
    ):
        if len(part := sites[sites["status"] == status]):
            text = [
                ", ".join(
                    [
                        site["site_id"],
                        *(f"{t} {exact(site[t])}" for t in targets if pd.notna(site[t])),
                    ]
                )
                for site in part.to_dict("records")
            ]
            groups.append(site_group(status.capitalize(), part, text, marker))
    return canvas.for_browser(layers, groups, basemap)
