"""Studies for tests: made in a folder, and run in process or through the real commands."""

import io
import os
import shutil
import subprocess
import sys
import zipfile
from contextlib import redirect_stderr, redirect_stdout
from functools import cache
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import yaml
from affine import Affine

from chain import build, run_script
from stratawise.allocation.strata_table import StrataTable
from stratawise.cli.main import main
from stratawise.config.survey import Estimation
from stratawise.estimation.protocol import SurveyProtocol
from stratawise.estimation.visits import Visits, realised_sample
from stratawise.files.atomic import read_json
from stratawise.files.results import read_csv
from stratawise.frame.stored import StoredFrame
from stratawise.models.random_fields import FieldSimulator
from stratawise.selection.schemes import SCHEMES
from stratawise.workflow.study import Study

REPOSITORY = Path(__file__).resolve().parents[1]
SHARED = REPOSITORY.parent / "shared"
MEUSE = REPOSITORY / "data/meuse"
CORNER = (500_000, 5_600_000)
UTM = "EPSG:32632"
KRIGED_EXAMPLE = (
    (REPOSITORY / "config/config.yaml")
    .read_text()
    .replace("model: auto", "transform: log, trend: [sqrt(dist)]")
)


def require(present, what):
    """Skip where something from outside the repository is absent, but never in CI."""
    if not present:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"needs {what}")


@cache
def has_r_package(name):
    if not shutil.which("Rscript"):
        return False
    probe = ["Rscript", "-e", f"stopifnot(nzchar(system.file(package = '{name}')))"]
    return subprocess.run(probe, capture_output=True, check=False).returncode == 0


def configure(root, **sections):
    """Write a study's config, or change whole sections of it."""
    path = root / "config/config.yaml"
    path.parent.mkdir(parents=True, exist_ok=True)
    settings = yaml.safe_load(path.read_text()) if path.exists() else {}
    path.write_text(yaml.safe_dump(settings | sections, sort_keys=False))
    return root


def command(*arguments, status=0, **options):
    """Run the stratawise command, and return all that it printed."""
    done = subprocess.run(
        [sys.executable, "-m", "stratawise", *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        check=False,
        **options,
    )
    assert "Traceback" not in done.stdout, done.stdout
    assert (done.returncode == 0) == (status == 0), done.stdout
    return done.stdout


def command_in_process(*arguments, status=0):
    """As `command`, without the seconds that a new process takes. This is not for `run`."""
    printed = io.StringIO()
    with redirect_stdout(printed), redirect_stderr(printed):
        exit_status = main(list(map(str, arguments)))
    assert exit_status == status, printed.getvalue()
    return printed.getvalue()


def write_raster(path, values, cell=10, corner=CORNER, crs=UTM, **profile):
    bands = np.asarray(values).reshape(-1, *np.shape(values)[-2:])
    path.parent.mkdir(parents=True, exist_ok=True)
    size = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    transform = Affine(cell, 0, corner[0], 0, -cell, corner[1])
    profile = {
        "driver": "GTiff",
        "dtype": bands.dtype,
        "crs": crs,
        "transform": transform,
    } | profile
    with rasterio.open(path, "w", **size, **profile) as raster:
        raster.write(bands)
    return path


def meuse_study(root, **sections):
    """The example, with a fixed model and number of strata so that it is quick."""
    shutil.copytree(MEUSE, root / "data/meuse")
    example = yaml.safe_load(KRIGED_EXAMPLE)
    return configure(root, **example | {"strata": {"count": 3, "effort": 0.25}} | sections)


def meuse_grid():
    with rasterio.open(MEUSE / "dist.tif") as dist, rasterio.open(MEUSE / "soil.tif") as soil:
        row, column = np.nonzero(dist.read_masks(1))
        x, y = dist.transform @ (column + 0.5, row + 0.5)
        values = {"dist": dist.read(1)[row, column], "soil": soil.read(1)[row, column]}
    return pd.DataFrame({"x": x, "y": y, **values})


def zoned_study(root, **sections):
    """Simulated: 6 ha in three given strata of 1, 2 and 3 ha, with four sites in each."""
    write_raster(
        root / "data/zone.tif",
        np.repeat([1, 2, 3], [100, 200, 300]).reshape(30, 20).astype("uint8"),
    )
    settings = {
        "study": {"name": "Simulated field", "seed": 7},
        "frame": {"covariates": {"zone": {"path": "data/zone.tif", "categorical": True}}},
        "targets": {"carbon": {"unit": "t/ha"}},
        "strata": {"method": "given", "by": ["zone"]},
        "allocation": {"method": "equal", "n": 12},
        "selection": {"method": "random", "reserves": 3},
    }
    return configure(root, **settings | sections)


def deliver(root, text, name="lab.csv", round_name="r1"):
    path = root / "data/rounds" / round_name / "field" / name
    path.write_text(text if isinstance(text, str) else text.to_csv(index=False))
    return path


def estimates(root, round_name="r1"):
    """Estimate a round in process, and return a function that looks up the row in force."""
    run_script("estimate_round", root, "--round", round_name)
    return lookup(root / "results/rounds" / round_name / "estimates.csv")


def warnings_of(root, round_name="r1"):
    """All warnings of an estimated round, as one text."""
    summary = read_json(root / "results/rounds" / round_name / "summary.json")
    return "\n".join(summary["warnings"])


def lookup(path):
    table = read_csv(path)

    def find(statistic="mean", domain="all", **others):
        rows = table[(table["statistic"] == statistic) & (table["domain"] == domain)]
        for column, value in others.items():
            rows = rows[rows[column] == value]
        return rows.iloc[0]

    return find


def smooth_field(rng, side=40, waves=30, length=25):
    """Simulated: units on a square grid with a smooth standard normal variable."""
    x, y = np.indices((side, side)).reshape(2, -1).astype(float)
    k = rng.normal(size=(2, waves)) * 2 * np.pi / length / 2
    z = np.cos(np.outer(x, k[0]) + np.outer(y, k[1]) + rng.uniform(0, 7, waves)).sum(axis=1)
    return pd.DataFrame({"x": x, "y": y, "z": (z - z.mean()) / z.std()})


def sample_of(strata, sites, values, points=None):
    """Of a list of units, from tables of its strata and of sites with a role and a status."""
    strata, protocol = StrataTable(strata), SurveyProtocol(SCHEMES["random"], False, Estimation())
    visits = Visits.of(sites.assign(inclusion_probability=1, order=1), strata, points)
    return realised_sample(strata, visits, values, protocol)


def framed(root, frame, *variables, **sections):
    settings = {"targets": {"z": {}}, "strata": {"method": "none"}, "frame": frame}
    build(configure(root, **settings | sections), design=False)
    stored = StoredFrame.open([root / tile for tile in Study.open(root).frame()])
    return stored, stored.read(("test", name) for name in variables)


def write_shapes(path, shapes, crs=UTM, **columns):
    layer = gpd.GeoDataFrame(columns, geometry=list(shapes), crs=crs)
    if path.suffix in (".kml", ".geojson"):
        layer = layer.to_crs(4326)
    if path.suffix != ".zip":
        return layer.to_file(path, driver="KML" if path.suffix == ".kml" else None)
    layer.to_file(path.with_suffix(".shp"))
    with zipfile.ZipFile(path, "w") as archive:
        for ending in (".shp", ".shx", ".dbf", ".prj"):
            archive.write(path.with_suffix(ending), f"folder/field{ending}")
    return None


def sequential_fields(rng, xy, variogram, count):
    simulator = FieldSimulator(xy, rng)
    return simulator(variogram, simulator.noise(count, rng))
