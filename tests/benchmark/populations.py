"""Populations that are known everywhere, real and simulated, with the model a user might pick."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import rasterio

from cases import SHARED


@dataclass
class Known:
    units: pd.DataFrame
    truth: np.ndarray
    model: dict


def bci(column="Ca", **model):
    soil = pd.read_csv(SHARED / "data/bci/soil.csv").astype(float)
    return Known(soil[["x", "y"]], soil[column].to_numpy(), model)


def voorst(**model):
    grid = pd.read_csv(SHARED / "data/voorst/grid.csv")
    return Known(
        grid[["x", "y", "stratum"]].astype({"stratum": "category"}), grid["som"].to_numpy(), model
    )


def xuancheng(**model):
    layers = {}
    for name in ("som_rf", "dem", "temperature"):
        with rasterio.open(SHARED / f"data/xuancheng/{name}.tif") as raster:
            layers[name], transform = raster.read(1, masked=True), raster.transform
    row, column = np.nonzero(~layers["som_rf"].mask)
    x, y = transform @ (column + 0.5, row + 0.5)
    units = pd.DataFrame(
        {"x": x, "y": y, **{k: v.data[row, column].astype(float) for k, v in layers.items()}}
    )
    return Known(units, units.pop("som_rf").to_numpy(), model)


def field(rng, shape, reach, power=1.5):
    """A standard Gaussian field with a Matérn spectrum, by FFT; power 1.5 is exponential."""
    kx, ky = np.meshgrid(*(np.fft.fftfreq(2 * n) * 2 * np.pi for n in shape), indexing="ij")
    amplitude = (1 + reach**2 * (kx**2 + ky**2)) ** (-power / 2)
    values = np.fft.ifft2(amplitude * np.fft.fft2(rng.normal(size=kx.shape))).real
    values = values[: shape[0], : shape[1]].ravel()
    return (values - values.mean()) / values.std()


def simulated(kind, seed=0, **model):
    """Simulated: lognormal, or a skewed variable that is zero on about half of the area."""
    rng, shape = np.random.default_rng(seed), (80, 60)
    x, y = np.indices(shape).reshape(2, -1) * 25.0
    covariate = field(rng, shape, 12, 2.5)
    latent = 0.55 * covariate + 0.73 * field(rng, shape, 10) + 0.4 * rng.normal(size=len(x))
    truth = np.exp(0.8 * latent) if kind == "lognormal" else 10 * np.maximum(latent, 0) ** 1.5
    return Known(pd.DataFrame({"x": x, "y": y, "covariate": covariate}), truth, model)


POPULATIONS = {
    "BCI Ca": lambda: bci(),
    "Voorst": lambda: voorst(trend=["stratum"], transform="log"),
    "Xuancheng": lambda: xuancheng(trend=["dem"]),
    "Voorst, no trend or transform": lambda: voorst(),
    "Xuancheng, no trend": lambda: xuancheng(),
    "BCI Zn, log": lambda: bci("Zn", transform="log"),
    "BCI P": lambda: bci("P"),
    "Simulated lognormal, log": lambda: simulated(
        "lognormal", trend=["covariate"], transform="log"
    ),
    "Simulated lognormal, no transform": lambda: simulated("lognormal", trend=["covariate"]),
    "Simulated half zeros, no transform": lambda: simulated("zeros", trend=["covariate"]),
    "Simulated half zeros, sqrt": lambda: simulated("zeros", trend=["covariate"], transform="sqrt"),
    "Simulated half zeros, log(z + 1)": lambda: simulated(
        "zeros", trend=["covariate"], transform="log", offset=1
    ),
}
