"""Large studies to time. All but Xuancheng are simulated."""

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
import shapely
import yaml
from affine import Affine

from cases import SHARED

SIDE = 20_000


def write_config(folder, **config):
    (folder / "config").mkdir()
    (folder / "config/config.yaml").write_text(yaml.safe_dump(config, sort_keys=False))


def waves(seed, x, y, length):
    """A smooth field of variance 1, which can be worked out anywhere."""
    rng = np.random.default_rng(seed)
    total = 0
    for kx, ky, phase in zip(
        *rng.standard_t(3, (2, 24)) / length, rng.uniform(0, 7, 24), strict=True
    ):
        total = (
            total
            + np.cos(kx * x + phase) * np.cos(ky * y)
            - np.sin(kx * x + phase) * np.sin(ky * y)
        )
    return total / np.sqrt(12)


def write_prior(folder, x, y, count, **model):
    rng, targets = np.random.default_rng(1), {}
    points = pd.DataFrame({"x": x, "y": y, "terrain": waves(0, x, y, 1500)})
    for k in range(count):
        latent = (
            0.4 * points["terrain"] + 0.4 * waves(k + 1, x, y, 1500) + rng.normal(0, 0.2, len(x))
        )
        points[f"z{k}"] = np.exp(3 + latent)
        targets[f"z{k}"] = {
            "transform": "log",
            "trend": ["terrain"],
            "precision": {"cv": 0.03},
        } | model
    points.to_csv(folder / "points.csv", index=False)
    return targets


def raster_study(folder, cells, points, targets, **model):
    centres = (np.arange(cells) + 0.5) * SIDE / cells
    transform = Affine(SIDE / cells, 0, 0, 0, -SIDE / cells, SIDE)
    with rasterio.open(
        folder / "terrain.tif", "w", "GTiff", cells, cells, 1, None, transform, "float32"
    ) as raster:
        raster.write(waves(0, centres, centres[::-1, None], 1500), 1)
    x, y = np.random.default_rng(0).random((2, points)) * SIDE
    targets = write_prior(folder, x, y, targets, **model)
    write_config(
        folder,
        frame={"covariates": {"terrain": "terrain.tif"}},
        prior="points.csv",
        targets=targets,
    )


def fields_study(folder):
    """As ten million cells, in a thousand fields of 40 corners that take half of their box."""
    raster_study(folder, 4470, 300, 2)
    rng, angles = np.random.default_rng(0), np.linspace(0, 2 * np.pi, 40, endpoint=False)
    step, corners = (
        np.array([SIDE / 40, SIDE / 25]),
        np.column_stack([np.cos(angles), np.sin(angles)]),
    )
    fields = [
        shapely.Polygon((np.array(place) + 0.5 + corners * rng.uniform(0.38, 0.42, (40, 1))) * step)
        for place in np.ndindex(40, 25)
    ]
    gpd.GeoDataFrame(geometry=fields).to_file(folder / "fields.gpkg")
    config = yaml.safe_load((path := folder / "config/config.yaml").read_text())
    config["frame"]["boundary"] = "fields.gpkg"
    path.write_text(yaml.safe_dump(config, sort_keys=False))


def list_study(folder):
    x, y = np.random.default_rng(0).random((2, 100_000)) * SIDE
    pd.DataFrame({"x": x, "y": y, "terrain": waves(0, x, y, 1500)}).to_csv(
        folder / "units.csv", index=False
    )
    write_config(
        folder,
        frame={"table": "units.csv"},
        prior="points.csv",
        targets=write_prior(folder, x[:300], y[:300], 2),
    )


def xuancheng_study(folder):
    data = SHARED / "data/xuancheng"
    names = ["dem", "temperature", "slope", "twi", "precipitation", "profile_curvature"]
    write_config(
        folder,
        frame={"covariates": {name: str(data / f"{name}.tif") for name in names}},
        prior={"path": str(data / "points.csv"), "covariates_from": "columns"},
        targets={
            "som": {"unit": "g/kg", "trend": ["dem", "temperature"], "precision": {"cv": 0.03}}
        },
    )
