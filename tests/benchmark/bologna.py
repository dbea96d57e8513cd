"""Linear, kriging and spatial linear models compared on Bologna's census areas.

After Ballin and Barcaroli (2020, section 4.2.2). Their counts are not available, so the
population Y of each area is simulated, as well as the target Z = Y + WY + u Y^gamma.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from cases import SHARED
from stratawise.models.proxy import spatial_lag
from studies import write_config


def write_study(folder, gamma, repeats=1000):
    areas, rng = (
        gpd.read_file(SHARED / "data/bologna/areas.gpkg")[["geometry"]],
        np.random.default_rng(1),
    )
    xy = areas.centroid.get_coordinates().to_numpy()
    areas["code"], areas["Y"] = areas.index, np.ceil(rng.gamma(0.9, 175, len(areas)))
    lag = spatial_lag(areas["Y"].to_numpy(), xy, areas.geometry.make_valid().to_numpy())
    u = np.linalg.cholesky(2000 * np.exp(-cdist(xy, xy) / 2000)) @ rng.normal(size=len(areas))
    areas["Z"] = areas["Y"] + lag + (u - u.mean()) * areas["Y"] ** gamma
    areas.to_file(folder / "simulated_areas.gpkg")
    areas.sample(frac=0.2, random_state=rng)[["code", "Z"]].to_csv(
        folder / "prior.csv", index=False
    )
    models = {
        "linear": {"proxy": {"variable": "Y"}},
        "kriging": {"trend": ["Y"]},
        "spatial": {"proxy": {"variable": "Y", "model": "spatial"}},
    }
    write_config(
        folder,
        study={"name": f"Bologna, simulated counts, gamma {gamma}"},
        frame={"table": {"path": "simulated_areas.gpkg", "id": "code"}},
        prior={"path": "prior.csv", "id": "code"},
        targets={"Z": models["linear"] | {"precision": {"cv": 0.03}}},
        strata={"method": "bounds", "count": 5},
        selection={"method": "random"},
        compare={
            "designs": {name: {"targets": {"Z": model}} for name, model in models.items()},
            "truth": {"Z": "Z"},
            "repeats": repeats,
        },
    )


if __name__ == "__main__":
    print(
        "| gamma | Model | Sites | True CV | True CV at the linear model's size "
        "|\n|---|---|---|---|---|"
    )
    for gamma in (0, 0.35, 0.7):
        with tempfile.TemporaryDirectory() as name:
            write_study(folder := Path(name), gamma)
            subprocess.run(
                [sys.executable, "-m", "stratawise", "run", "-d", folder, "compare"],
                check=True,
                stdout=subprocess.DEVNULL,
            )
            table = pd.read_csv(folder / "results/compare/comparison.csv")
        for design, rows in table.groupby("design", sort=False):
            (n, _), (own, equal) = rows["n"], rows["true_cv"]
            print(f"| {gamma} | {design} | {n} | {own:.4f} | {equal:.4f} |", flush=True)
