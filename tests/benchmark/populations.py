"""Populations that are known everywhere, real and simulated, with the model a user might pick."""

from functools import cache

import numpy as np
import pandas as pd
import rasterio

from cases import SHARED


@cache
def bci(column):
    soil = pd.read_csv(SHARED / "data/bci/soil.csv").astype(float)
    return soil[["x", "y"]], soil[column].to_numpy()


@cache
def voorst():
    grid = pd.read_csv(SHARED / "data/voorst/grid.csv")
    return grid[["x", "y", "stratum"]].astype({"stratum": "category"}), grid["som"].to_numpy()


@cache
def xuancheng():
    layers = {}
    for name in ("som_rf", "dem"):
        with rasterio.open(SHARED / f"data/xuancheng/{name}.tif") as raster:
            layers[name], transform = raster.read(1, masked=True), raster.transform
    row, column = np.nonzero(~layers["som_rf"].mask)
    x, y = transform @ (column + 0.5, row + 0.5)
    values = {name: layer.data[row, column].astype(float) for name, layer in layers.items()}
    return pd.DataFrame({"x": x, "y": y, "dem": values["dem"]}), values["som_rf"]


def field(rng, shape, reach, power=1.5):
    """A standard Gaussian field with a Matérn spectrum, by FFT; power 1.5 is exponential."""
    kx, ky = np.meshgrid(*(np.fft.fftfreq(2 * n) * 2 * np.pi for n in shape), indexing="ij")
    amplitude = (1 + reach**2 * (kx**2 + ky**2)) ** (-power / 2)
    values = np.fft.ifft2(amplitude * np.fft.fft2(rng.normal(size=kx.shape))).real
    values = values[: shape[0], : shape[1]].ravel()
    return (values - values.mean()) / values.std()


def simulated(kind, rng):
    """Simulated: a skewed variable that follows a covariate, a spatial field and noise."""
    shape = 80, 60
    x, y = np.indices(shape).reshape(2, -1) * 25.0
    covariate = field(rng, shape, 12, 2.5)
    latent = 0.55 * covariate + 0.73 * field(rng, shape, 10) + 0.4 * rng.normal(size=len(x))
    truth = {
        "lognormal": np.exp(0.8 * latent),
        "half zeros": 10 * np.maximum(latent, 0) ** 1.5,
        "mostly zeros": 10 * np.maximum(latent - np.quantile(latent, 0.75), 0) ** 1.3,
        "counts": rng.poisson(np.exp(1.2 * latent - 0.7)).astype(float),
        "patches": (latent > 0) * np.exp(0.75 * field(rng, shape, 6)),
    }[kind]
    return pd.DataFrame({"x": x, "y": y, "covariate": covariate}), truth


def hard(kind, rng):
    """Simulated: values that mislead a small prior. They follow two of three covariates."""
    shape = 60, 50
    x, y = np.indices(shape).reshape(2, -1) * 25.0
    wet, high, idle = (field(rng, shape, 10, 2.5) for _ in range(3))
    latent = 0.6 * wet + 0.25 * high + 0.6 * field(rng, shape, 8) + 0.45 * rng.normal(size=len(x))
    latent /= latent.std()
    above_zero = np.maximum(latent - np.quantile(latent, 0.2), 0)
    spots = field(rng, shape, 1.5)
    is_dull = wet < np.median(wet)
    is_hot = is_dull & (spots > np.quantile(spots[is_dull], 0.97))
    truth = {
        "some zeros": above_zero**2,
        "long tail": np.exp(1.1 * latent),
        "zeros and a long tail": np.exp(latent) * (above_zero > 0) * (rng.random(len(x)) > 0.1),
        "hot spots": np.exp(0.7 * latent) + is_hot * rng.uniform(3, 8, len(x)),
    }[kind]
    return pd.DataFrame({"x": x, "y": y, "wet": wet, "high": high, "idle": idle}), truth


HARD = ("some zeros", "long tail", "zeros and a long tail", "hot spots")
LOG, SQRT, TREND = {"transform": "log"}, {"transform": "sqrt"}, {"trend": ["covariate"]}
# Each is a function of a random generator that gives units and true values, and the model.
POPULATIONS = {
    "BCI Ca": (lambda _: bci("Ca"), {}),
    "Voorst": (lambda _: voorst(), {}),
    "Xuancheng": (lambda _: xuancheng(), {}),
    "Voorst, log, trend": (lambda _: voorst(), LOG | {"trend": ["stratum"]}),
    "Xuancheng, trend": (lambda _: xuancheng(), {"trend": ["dem"]}),
    "BCI Zn, log": (lambda _: bci("Zn"), LOG),
    "BCI Mg": (lambda _: bci("Mg"), {}),
    "Lognormal, log": (lambda rng: simulated("lognormal", rng), TREND | LOG),
    "Half zeros": (lambda rng: simulated("half zeros", rng), TREND),
    "Half zeros, sqrt": (lambda rng: simulated("half zeros", rng), TREND | SQRT),
    "Half zeros, log": (lambda rng: simulated("half zeros", rng), TREND | LOG | {"offset": 1}),
    "Mostly zeros": (lambda rng: simulated("mostly zeros", rng), TREND),
    "Counts": (lambda rng: simulated("counts", rng), TREND),
    "Patches": (lambda rng: simulated("patches", rng), {}),
}
