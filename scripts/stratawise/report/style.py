"""The look of all figures. Colours are safe for colour-blind readers."""

from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

# Okabe and Ito's palette.
BLUE, ORANGE, GREEN, VERMILION = "#0072B2", "#E69F00", "#009E73", "#D55E00"
SERIES = [BLUE, ORANGE, GREEN, VERMILION, "#CC79A7", "#56B4E9", "#F0E442", "#999999"]
MARKERS = "os^Dv<>P"
GREY = "#666666"
WIDTH = 7.2

mpl.rcParams.update(
    {
        "font.size": 9,
        "axes.titlesize": 9.5,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.formatter.useoffset": False,
        "legend.frameon": False,
        "legend.fontsize": 8,
        # Users' names are text, whatever dollar signs they hold.
        "text.parse_math": False,
    }
)


def panels(count: int = 1, height: float = 2.9, columns: int = 2) -> tuple[Figure, list[Any]]:
    columns = min(count, columns)
    rows = -(-count // columns)
    figure = Figure(figsize=(WIDTH, height * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def class_colours(count: int) -> list[str]:
    """Distinct hues for a few classes; then viridis in order; for many, with neighbours apart."""
    if count <= len(SERIES):
        return SERIES[:count]
    order = np.argsort(np.argsort(np.arange(count) * 0.381966 % 1))
    order = np.arange(count) if count <= 15 else order
    return [to_hex(colour) for colour in mpl.colormaps["viridis"](order / (count - 1))]
