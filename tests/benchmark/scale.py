"""Time and memory of a large simulated study, from its rasters to a verified round."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
import shapely
from affine import Affine
from rasterio.windows import Window

from studies import SIDE, waves, write_config, write_prior

BLOCK = 256
PRIOR_POINTS = 100
# The boundary cuts the corners off the square by this share of a side, so that cells are divided.
CUT = 0.1


def write_terrain(path, side):
    """A compressed, tiled raster with some noise, as real ones have."""
    centres = (np.arange(side) + 0.5) * SIDE / side
    transform = Affine(SIDE / side, 0, 0, 0, -SIDE / side, SIDE)
    layout = {"tiled": True, "compress": "deflate", "zlevel": 1}
    rng = np.random.default_rng(0)
    with rasterio.open(
        path, "w", "GTiff", side, side, 1, None, transform, "float32", **layout
    ) as raster:
        for top in range(0, side, BLOCK):
            y = centres[::-1][top : top + BLOCK, None]
            values = waves(0, centres, y, 1500) + rng.normal(0, 0.05, (len(y), side))
            raster.write(values.astype("float32"), 1, window=Window(0, top, side, len(y)))


def write_study(folder, cells, selection):
    share_inside = 1 - 2 * CUT**2
    write_terrain(folder / "terrain.tif", round(np.sqrt(cells / share_inside)))
    corners = [(CUT, 0), (1 - CUT, 0), (1, CUT), (1, 1 - CUT), (1 - CUT, 1), (CUT, 1), (0, 1 - CUT)]
    boundary = shapely.Polygon(np.array([*corners, (0, CUT)]) * SIDE)
    gpd.GeoDataFrame(geometry=[boundary]).to_file(folder / "boundary.gpkg")
    x, y = np.random.default_rng(0).uniform(CUT / 2, 1 - CUT / 2, (2, PRIOR_POINTS)) * SIDE
    write_config(
        folder,
        frame={"boundary": "boundary.gpkg", "covariates": {"terrain": "terrain.tif"}},
        prior="points.csv",
        targets=write_prior(folder, x, y, 1),
        selection={"method": selection},
    )


def deliver_results(folder):
    sites = pd.read_csv(folder / "data/rounds/r1/plan/sample.csv").query("role == 'primary'")
    x = sites["x"].to_numpy()
    y = sites["y"].to_numpy()
    results = np.exp(3 + 0.4 * waves(0, x, y, 1500) + 0.4 * waves(1, x, y, 1500))
    (folder / "data/rounds/r1/field").mkdir(exist_ok=True)
    lab = pd.DataFrame({"site_id": sites["site_id"], "z0": results.round(2)})
    lab.to_csv(folder / "data/rounds/r1/field/lab.csv", index=False)


def timed(folder, label, *arguments):
    """Print a command's seconds, and the memory of the largest process that it started."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "stratawise", *arguments, "-d", folder]
    process = subprocess.Popen(command, stdout=sys.stderr)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, label
    seconds = time.perf_counter() - start
    cpu_seconds = usage.ru_utime + usage.ru_stime
    gigabytes = usage.ru_maxrss * 1024 / 1e9
    print(f"| {label} | {seconds:.0f} s | {cpu_seconds:.0f} s | {gigabytes:.2f} GB |", flush=True)


def measure(folder):
    print("| Step | Time | CPU time | Largest process |\n|---|---|---|---|")
    timed(folder, "Frame and map", "run", "map")
    timed(folder, "Design and its report", "run", "design")
    timed(folder, "Rehearsal", "run", "rehearse")
    timed(folder, "Seal", "seal", "r1")
    deliver_results(folder)
    timed(folder, "Estimate and report", "run", "estimate")
    timed(folder, "Verify", "verify")
    plan_bytes = sum(path.stat().st_size for path in (folder / "data/rounds/r1/plan").iterdir())
    result_bytes = sum(path.stat().st_size for path in (folder / "results").rglob("*"))
    print(f"\nThe plan takes {plan_bytes / 1e6:.0f} MB, and results/ {result_bytes / 1e6:.0f} MB.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("millions", nargs="*", type=float, default=[10, 100], help="of cells")
    parser.add_argument("--selection", default="balanced")
    parser.add_argument("--keep", type=Path, help="a new folder to leave the studies in")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for millions in options.millions:
            folder = (options.keep or Path(scratch)) / f"{millions:g}"
            folder.mkdir(parents=True)
            print(f"\n{millions:g} million cells, {options.selection}\n", flush=True)
            write_study(folder, millions * 1e6, options.selection)
            measure(folder)


if __name__ == "__main__":
    main()
