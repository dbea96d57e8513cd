"""The look of all figures. Colours are safe for colour-blind readers."""

from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

# Okabe and Ito's palette.
BLUE, ORANGE, GREEN, VERMILION = "#0072B2", "#E69F00", "#009E73", "#D55E00"
SERIES = [BLUE, ORANGE, GREEN, VERMILION, "#CC79A7", "#56B4E9", "#F0E442", "#999999"]
# With five of Paul Tol's, which differ from those in lightness too.
_CLASSES = [*SERIES, "#332288", "#882255", "#BBCC33", "#114411", "#FFCCCC"]
MARKERS = "os^Dv<>P"
GREY = "#666666"
# In inches: the text width of an A4 page.
WIDTH = 7.2

mpl.rcParams.update(
    {
        "font.size": 9,
        "axes.titlesize": 9.5,
        # A fixed place spares each title a search for what lies under it.
        "axes.titley": 1.0,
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


def class_colours(count: int, labels: Any = None) -> list[str]:
    """Distinct hues while they last. Beyond them, each class takes the one that borders it least
    in this grid of `labels`.
    """
    chosen = np.arange(count) % len(_CLASSES)
    if count > len(_CLASSES) and labels is not None and labels.ndim == 2:
        borders = np.zeros((count, count))
        for a, b in ((labels[1:], labels[:-1]), (labels[:, 1:], labels[:, :-1])):
            meet = np.isfinite(a + b) & (a != b)
            np.add.at(borders, (a[meet].astype(int), b[meet].astype(int)), 1)
        for h in range(len(_CLASSES), count):
            shared = np.bincount(chosen[:h], (borders[h] + borders[:, h])[:h] + 1e-6)
            chosen[h] = np.argmin(shared)
    return [_CLASSES[k] for k in chosen]
