"""Make the simulated files that the two guides run on. None of their values is a measurement."""

import argparse
import zlib
from collections.abc import Sequence
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

CRS = "EPSG:32632"
WEST = 500_000
SOUTH = 5_600_000
LAB = "Simulated laboratory"

# For each soil: its southern and northern edge in metres, its topsoil's carbon in per cent, and
# what the project adds to that in a year.
SOILS = {
    "clay": (0, 300, 2.6, 0.05),
    "loam": (300, 450, 2.0, 0.035),
    "sand": (450, 520, 1.3, 0.015),
}
# What the weather adds in a year, on the project's ground and on the control alike.
GAIN_EVERYWHERE = 0.008
FIRST_YEAR = 2027
# For each layer: its carbon as a share of the topsoil's, and its bulk density in g/cm³.
LAYERS = {(0, 10): (1.2, 1.15), (10, 30): (0.9, 1.3), (30, 50): (0.4, 1.45)}


def _generator(*names: object) -> np.random.Generator:
    """Return random numbers that are the same whenever the names are."""
    return np.random.default_rng([zlib.crc32(str(name).encode()) for name in names])


def _box(west: float, south: float, east: float, north: float) -> shapely.Polygon:
    return shapely.box(WEST + west, SOUTH + south, WEST + east, SOUTH + north)


def _fields() -> gpd.GeoDataFrame:
    """Return 41.6 ha of project, and a control plot of 1.05 ha on each of its soils."""
    rows = []
    for soil, (south, north, _, _) in SOILS.items():
        rows.append(("project", soil, _box(0, south, 800, north)))
        rows.append(("control", soil, _box(840, south, 990, south + 70)))
    return gpd.GeoDataFrame(rows, columns=["use", "soil", "geometry"], crs=CRS)


def _scattered(area: shapely.Geometry, count: int, rng: np.random.Generator) -> pd.DataFrame:
    west, south, east, north = area.bounds
    x = rng.uniform(west, east, 4 * count).round(1)
    y = rng.uniform(south, north, 4 * count).round(1)
    return pd.DataFrame({"x": x, "y": y})[shapely.contains_xy(area, x, y)][:count]


def _topsoil_carbon(x: float, y: float, year: int) -> float:
    """Return the true carbon at a place, in per cent."""
    _, _, carbon, gain = next(soil for soil in SOILS.values() if y - SOUTH <= soil[1])
    local = 1 + 0.05 * np.sin((x - WEST) / 70) + _generator(x, y).normal(0, 0.07)
    yearly_gain = GAIN_EVERYWHERE + (gain if x - WEST <= 800 else 0)
    return float(carbon * local + yearly_gain * (year - FIRST_YEAR))


def _cores(places: pd.DataFrame, year: int) -> pd.DataFrame:
    """Return a row for each layer at each place, with the errors of coring and of the lab."""
    rng = _generator("cores", year)
    rows = []
    for place in places.to_dict("records"):
        carbon = _topsoil_carbon(place["x"], place["y"], year)
        compaction = rng.normal(1, 0.03)
        for (top, bottom), (share, density) in LAYERS.items():
            results = {
                "soc (%)": round(carbon * share * rng.normal(1, 0.04), 2),
                "bd (g/cm3)": round(density * compaction, 2),
            }
            rows.append(place | {"top": top, "bottom": bottom} | results)
    return pd.DataFrame(rows)


def carbon_ground(data: Path) -> None:
    """Write the farm's fields, and the cores of an earlier survey."""
    fields = _fields()
    fields.to_file(data / "fields.gpkg")
    places = _scattered(fields.union_all(), 60, _generator("earlier"))
    _cores(places, FIRST_YEAR - 1).to_csv(data / "earlier.csv", index=False)


def carbon_lab(sites: pd.DataFrame, year: int) -> pd.DataFrame:
    """Return the lab's results for the sites, with a duplicate of two samples."""
    results = _cores(sites, year).drop(columns=["x", "y"])
    duplicates = results.query("top == 0")[:2].drop(columns="bd (g/cm3)")
    duplicates["site_id"] += "-DUP"
    duplicates["soc (%)"] = (duplicates["soc (%)"] * _generator(year).normal(1, 0.04, 2)).round(2)
    return pd.concat([results, duplicates]).assign(sampled_on=f"{year}-04-12", laboratory=LAB)


def _lead(places: pd.DataFrame, rng: np.random.Generator) -> pd.Series:
    """Return lead in mg/kg, which is highest near the old furnace in the west."""
    distance = np.hypot(places["x"] - WEST - 60, places["y"] - SOUTH - 70)
    return np.exp(4.6 + 1.7 * np.exp(-distance / 90) + rng.normal(0, 0.55, len(places))).round()


def contamination_ground(data: Path) -> None:
    """Write the site's outline, and the results of a screening."""
    site = _box(0, 0, 300, 160) - _box(220, 100, 300, 160)
    gpd.GeoDataFrame(geometry=[site], crs=CRS).to_file(data / "site.gpkg")
    rng = _generator("screening")
    places = _scattered(site, 50, rng)
    places.assign(lead=_lead(places, rng)).to_csv(data / "screening.csv", index=False)


def contamination_lab(sites: pd.DataFrame, year: int) -> pd.DataFrame:
    """Return the lab's results for the sites, with non-detects, a duplicate and a blank."""
    lead = _lead(sites, _generator("lead", year))
    texts = ["<80" if value < 80 else f"{value:.0f}" for value in lead]
    results = pd.DataFrame({"site_id": sites["site_id"], "result": texts})
    duplicate = [f"{sites['site_id'][lead.idxmax()]}-DUP", f"{lead.max() * 0.9:.0f}"]
    controls = pd.DataFrame([duplicate, ["Blank 1", "<80"]], columns=results.columns)
    return pd.concat([results, controls]).assign(
        analyte="lead", unit="mg/kg", method="XRF", sampled_on=f"{year}-06-08", laboratory=LAB
    )


GUIDES = {
    "carbon": (carbon_ground, carbon_lab),
    "contamination": (contamination_ground, contamination_lab),
}


def main(arguments: Sequence[str] | None = None) -> None:
    """Write a guide's input files into a study, or the lab's file for one of its rounds."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("guide", choices=GUIDES)
    parser.add_argument("study", type=Path, help="the study's folder")
    parser.add_argument("--lab", type=int, metavar="YEAR", help="a sealed round, named by its year")
    options = parser.parse_args(arguments)
    ground, lab = GUIDES[options.guide]
    data = options.study / "data"
    if options.lab is None:
        data.mkdir(parents=True, exist_ok=True)
        ground(data)
        print(f"Wrote simulated files into {data}.")
        return
    folder = data / "rounds" / str(options.lab)
    if not (folder / "plan").is_dir():
        parser.error(f"{folder} has no plan. Seal round {options.lab} first.")
    sites = pd.read_csv(folder / "plan/sample.csv").query("role == 'primary'")
    path = folder / "field/simulated_lab.csv"
    lab(sites[["site_id", "x", "y"]], options.lab).to_csv(path, index=False)
    print(f"Wrote simulated results to {path}.")


if __name__ == "__main__":
    main()
