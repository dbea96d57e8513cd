"""What the crew takes along: the sites for maps and GPS units, a list, and a sheet for results."""

import math
from pathlib import Path
from typing import get_args

import pandas as pd
from jinja2 import Environment

from stratawise.config.survey import Status
from stratawise.files import waypoints
from stratawise.files.atomic import write_text
from stratawise.files.forms import write_form
from stratawise.files.results import write_csv
from stratawise.files.vectors import write_points
from stratawise.frame import crs as systems
from stratawise.measurements.target_derivation import TargetDerivation
from stratawise.planning.plan import Plan


def write_field_pack(folder: Path, plan: Plan) -> None:
    crs, manifest = plan.geometry.crs, plan.manifest
    title = f"{manifest['study']}, round {manifest['round']}"
    title += f", wave {manifest['wave']['number']}" if "wave" in manifest else ""
    warning = " ".join(manifest.get("position_doubts", []))
    recipe = TargetDerivation(plan.measured)
    layers, wanted = (
        recipe.planned_layers,
        {n for t, one in plan.measured.items() for n in one.inputs or [t]},
    )
    analytes = {name: unit for name, unit in recipe.analytes.items() if name in wanted}
    shown = ["site_id", "unit_id", "composite", "stratum", "role", "order", "last_time", "x", "y"]
    sites = plan.sites[[name for name in shown if name in plan.sites]]
    sites = sites.drop(columns="unit_id") if plan.geometry.grid else sites
    located = sites["x"].notna()
    if crs and located.any():
        degrees = systems.move(sites[["x", "y"]].to_numpy(float), crs, "EPSG:4326").round(8)
        sites = sites.assign(lon=degrees[:, 0], lat=degrees[:, 1])
        described = (
            sites["role"] + " " + sites["order"].astype(str) + " of stratum " + sites["stratum"]
        )
        points = sites.assign(description=described + (". " + warning if warning else ""))[located]
        waypoints.write_gpx(folder / "sites.gpx", points, title)
        waypoints.write_kml(folder / "sites.kml", points, title)
        waypoints.write_geojson(folder / "sites.geojson", sites[located])
    if located.any():
        # Text columns, so that "<0.2" can be typed in as well as a number.
        blanks = ["status", *([] if plan.composites or layers else analytes), "remarks"]
        empty = {
            name: pd.Series(None, sites.index, "string") for name in blanks if name != "geometry"
        }
        write_points(folder / "sites.gpkg", sites.assign(**empty), crs)
    sheet = sites.drop(columns=["x", "y", "lon", "lat"], errors="ignore")
    if plan.composites:
        bulked = plan.entries[len(sites) :][["site_id", "role"]]
        sheet = pd.concat([bulked, sheet], ignore_index=True)[sheet.columns]
        sheet = sheet.astype({"order": "Int64"})
    if layers or any(target.stock for target in plan.measured.values()):
        sheet = sheet.merge(
            pd.DataFrame(layers or [(math.nan, math.nan)], columns=["top", "bottom"]), "cross"
        )
    results = [f"{name} ({unit})" if unit else name for name, unit in analytes.items()]
    positions = ["actual_x", "actual_y"] if located.any() else []
    sheet = sheet.reindex(
        columns=list(dict.fromkeys([*sheet, "status", *results, *positions, "remarks"]))
    )
    write_csv(folder / "results_sheet.csv", sheet)
    write_form(folder / "results_sheet.xlsx", sheet, {"status": get_args(Status)})
    template = Path(__file__).with_name("site_list.html").read_text(encoding="utf-8")
    page = Environment(autoescape=True, trim_blocks=True).from_string(template)
    listed = sites.dropna(axis=1, how="all").astype(object)
    strata = [
        (name, rows.where(rows.notna(), "").to_dict("records"))
        for name, rows in listed.groupby("stratum", sort=False)
    ]
    context = {
        "title": title,
        "warning": warning,
        "crs": plan.geometry.crs_name,
        "fingerprint": manifest["fingerprint"],
    }
    write_text(folder / "site_list.html", page.render(strata=strata, **context))
