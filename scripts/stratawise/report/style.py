"""The look of all figures. Colours are safe for colour-blind readers."""

import math

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stratawise.arrays import Floats

# Okabe and Ito's palette.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
VERMILION = "#D55E00"
SERIES = [BLUE, ORANGE, GREEN, VERMILION, "#CC79A7", "#56B4E9", "#F0E442", "#999999"]
# One marker for each colour of the series.
MARKERS = "os^Dv<>P"
# The series with five of Paul Tol's colours, which differ from those in lightness too.
_CLASS_COLOURS = [*SERIES, "#332288", "#882255", "#BBCC33", "#114411", "#FFCCCC"]
GREY = "#666666"
LIGHT_GREY = "#bbbbbb"
# That of the pages' banners, in `report.css`.
RED = "#b00020"

# In inches: the text width of an A4 page.
WIDTH = 7.2
# A lab suite may have hundreds of targets. So many get a figure; the tables hold them all.
MOST_FIGURES = 12
# With more strata than this, a figure has no legend.
MOST_LEGEND_ENTRIES = 12
# The range of an axis of shares or chances, with room for a line that runs along 1.
SHARE_RANGE = (0, 1.02)
# Far less than one cell's edge. It breaks ties in favour of the colour that is used least.
_COST_OF_REUSE = 1e-6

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


def panels(count: int = 1, height: float = 2.9, columns: int = 2) -> tuple[Figure, list[Axes]]:
    """Return a figure as wide as the page, and its panels, each `height` inches high."""
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(WIDTH, height * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def class_colours(count: int, labels: Floats | None = None) -> list[str]:
    """Return a colour for each of so many classes; they all differ while the palette lasts.

    If `labels` is a grid of the classes' numbers, each further class takes the colour with which it
    shares the shortest border. Otherwise the palette repeats.
    """
    palette_size = len(_CLASS_COLOURS)
    colour_of_class = np.arange(count) % palette_size
    if count > palette_size and labels is not None and labels.ndim == 2:
        borders = _border_lengths(count, labels)
        for label in range(palette_size, count):
            costs = borders[label, :label] + _COST_OF_REUSE
            cost_of_colour = np.bincount(colour_of_class[:label], weights=costs)
            colour_of_class[label] = np.argmin(cost_of_colour)
    return [_CLASS_COLOURS[k] for k in colour_of_class]


def _border_lengths(count: int, labels: Floats) -> Floats:
    """Count the cell edges between each pair of classes, in a grid that is NaN where empty."""
    borders = np.zeros((count, count))
    vertical_neighbours = (labels[1:], labels[:-1])
    horizontal_neighbours = (labels[:, 1:], labels[:, :-1])
    for first, second in (vertical_neighbours, horizontal_neighbours):
        is_border = np.isfinite(first + second) & (first != second)
        np.add.at(borders, (first[is_border].astype(int), second[is_border].astype(int)), 1)
    return borders + borders.T
