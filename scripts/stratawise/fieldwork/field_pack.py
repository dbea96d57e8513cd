"""What the crew takes along: the sites and the strata for maps, a list, and a sheet for results."""

import math
from collections.abc import Sequence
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
from stratawise.planning.strata_map import StrataMap
from stratawise.records.site_columns import ASSAY

# The crew sees those of these columns that the plan has.
_CREW_COLUMNS = [
    "site_id",
    "unit_id",
    "composite",
    "stratum",
    "role",
    "order",
    ASSAY,
    "last_time",
    "x",
    "y",
]
# The eighth decimal of a degree is about a millimetre on the ground.
_DEGREE_DECIMALS = 8
# Excel takes a drop-down list of so many characters, which commas separate and quotes enclose.
_LONGEST_LIST = 255


def write_field_pack(folder: Path, plan: Plan) -> None:
    """Write a plan's field pack. Files for maps and GPS units need sites with coordinates."""
    title = _title(plan)
    warning = " ".join(plan.manifest.position_doubts)
    sites = plan.sites[[name for name in _CREW_COLUMNS if name in plan.sites]]
    if plan.geometry.grid:
        sites = sites.drop(columns="unit_id")
    if ASSAY in sites:
        sites = sites.assign(**{ASSAY: sites[ASSAY].map({True: "yes", False: "no"})})
    is_blind = plan.methods.blinding is not None
    if is_blind:
        # The strata would give away the class that the map under test has at a site.
        sites = sites.drop(columns=["stratum", "order"]).sort_values(["role", "site_id"])
    if sites["x"].notna().any():
        if plan.geometry.crs:
            sites = _with_degrees(sites, plan.geometry.crs)
            _write_waypoints(folder, sites, title, warning)
        _write_gis_layer(folder / "sites.gpkg", plan, sites)
    if plan.geometry.grid and not is_blind:
        strata = StrataMap(plan.units, plan.strata, plan.read_ground(), plan.manifest.class_names)
        strata.write(folder / "strata.tif", folder / "strata.qml", folder / "strata.gpkg")
    sheet = _results_sheet(plan, sites)
    write_csv(folder / "results_sheet.csv", sheet)
    write_form(folder / "results_sheet.xlsx", sheet, _choices(plan))
    write_text(folder / "site_list.html", _site_list_page(plan, sites, title, warning))


def _choices(plan: Plan) -> dict[str, Sequence[str]]:
    """Return the words that the results sheet offers in a column, by its header."""
    choices: dict[str, Sequence[str]] = {"status": get_args(Status)}
    for name, target in plan.measured.items():
        text = "".join(f"{label} " for label in target.labels)
        if text and len(text) <= _LONGEST_LIST and not {",", '"'} & set(text):
            choices[name] = target.labels
    return choices


def _title(plan: Plan) -> str:
    manifest = plan.manifest
    title = f"{manifest.study}, round {manifest.round}"
    if manifest.wave is not None:
        title += f", wave {manifest.wave.number}"
    return title


def _analytes_to_measure(plan: Plan) -> dict[str, str | None]:
    """Return the unit of each analyte that is a target or that a target is made from."""
    needed = set()
    for name, target in plan.measured.items():
        needed.update(target.inputs or [name])
    units = TargetDerivation(plan.measured).analytes
    return {analyte: unit for analyte, unit in units.items() if analyte in needed}


def _with_degrees(sites: pd.DataFrame, crs: str) -> pd.DataFrame:
    """Return the sites with their longitude and latitude, as GPS units take them."""
    degrees = systems.move(sites[["x", "y"]].to_numpy(float), crs, "EPSG:4326")
    degrees = degrees.round(_DEGREE_DECIMALS)
    return sites.assign(lon=degrees[:, 0], lat=degrees[:, 1])


def _write_waypoints(folder: Path, sites: pd.DataFrame, title: str, warning: str) -> None:
    """Write the sites that have coordinates as GPX, KML and GeoJSON."""
    located = sites["x"].notna()
    description = sites["role"]
    if "stratum" in sites:
        description = (
            description + " " + sites["order"].astype(str) + " of stratum " + sites["stratum"]
        )
    if ASSAY in sites:
        description = description + sites[ASSAY].map({"yes": ", also for the lab", "no": ""})
    if warning:
        description = description + f". {warning}"
    points = sites.assign(description=description)[located]
    waypoints.write_gpx(folder / "sites.gpx", points, title)
    waypoints.write_kml(folder / "sites.kml", points, title)
    waypoints.write_geojson(folder / "sites.geojson", sites[located])


def _write_gis_layer(path: Path, plan: Plan, sites: pd.DataFrame) -> None:
    """Write the sites as a layer with empty columns that the crew fills in."""
    to_fill_in = ["status"]
    # A point has one row, so it cannot take the results of a composite or of several layers.
    if not plan.composites and not TargetDerivation(plan.measured).planned_layers:
        to_fill_in.extend(_analytes_to_measure(plan))
    to_fill_in.append("remarks")
    # The columns hold text, so that "<0.2" can be typed in as well as a number.
    empty_columns = {
        name: pd.Series(None, sites.index, "string") for name in to_fill_in if name != "geometry"
    }
    write_points(path, sites.assign(**empty_columns), plan.geometry.crs)


def _results_sheet(plan: Plan, sites: pd.DataFrame) -> pd.DataFrame:
    """Return the empty sheet for results, with a row for each composite, site and layer."""
    sheet = sites.drop(columns=["x", "y", "lon", "lat"], errors="ignore")
    if plan.composites:
        composites = plan.entries[len(sites) :][["site_id", "role"]]
        sheet = pd.concat([composites, sheet], ignore_index=True)[sheet.columns]
        sheet = sheet.astype({"order": "Int64"})

    layers = TargetDerivation(plan.measured).planned_layers
    if not layers and any(target.stock for target in plan.measured.values()):
        # A stock needs layers. The plan names none, so the crew enters them.
        layers = [(math.nan, math.nan)]
    if layers:
        sheet = sheet.merge(pd.DataFrame(layers, columns=["top", "bottom"]), how="cross")

    columns = [*sheet.columns, "status"]
    for analyte, unit in _analytes_to_measure(plan).items():
        columns.append(f"{analyte} ({unit})" if unit else analyte)
    if sites["x"].notna().any():
        columns += ["actual_x", "actual_y"]
    columns += ["sampled_on", "remarks"]
    return sheet.reindex(columns=list(dict.fromkeys(columns)))


def _site_list_page(plan: Plan, sites: pd.DataFrame, title: str, warning: str) -> str:
    """Return the printable page that lists the sites by stratum."""
    source = Path(__file__).with_name("site_list.html").read_text(encoding="utf-8")
    template = Environment(autoescape=True, trim_blocks=True).from_string(source)
    listed = sites.dropna(axis=1, how="all").astype(object)
    strata = []
    stratum_of_site = listed.get("stratum", pd.Series("", listed.index))
    for stratum, stratum_sites in listed.groupby(stratum_of_site, sort=False):
        rows = stratum_sites.where(stratum_sites.notna(), "").to_dict("records")
        strata.append((stratum, rows))
    return template.render(
        title=title,
        warning=warning,
        crs=plan.geometry.crs_name,
        fingerprint=plan.manifest.fingerprint,
        columns=list(listed.columns),
        strata=strata,
    )
