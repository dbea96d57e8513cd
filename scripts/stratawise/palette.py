"""The colours of classes, for the reports and for a GIS. They suit colour-blind readers."""

import numpy as np

from stratawise.arrays import Floats

# Okabe and Ito's palette.
SERIES = ["#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#F0E442", "#999999"]
# The series with five of Paul Tol's colours, which differ from those in lightness too.
CLASS_COLOURS = [*SERIES, "#332288", "#882255", "#BBCC33", "#114411", "#FFCCCC"]
# Far less than one cell's edge. It breaks ties in favour of the colour that is used least.
_COST_OF_REUSE = 1e-6


def class_colours(count: int, labels: Floats | None = None) -> list[str]:
    """Return a colour for each of so many classes; they all differ while the palette lasts.

    If `labels` is a grid of the classes' numbers, each further class takes the colour with which it
    shares the shortest border. Otherwise the palette repeats.
    """
    palette_size = len(CLASS_COLOURS)
    colour_of_class = np.arange(count) % palette_size
    if count > palette_size and labels is not None and labels.ndim == 2:
        borders = _border_lengths(count, labels)
        for label in range(palette_size, count):
            costs = borders[label, :label] + _COST_OF_REUSE
            cost_of_colour = np.bincount(colour_of_class[:label], weights=costs)
            colour_of_class[label] = np.argmin(cost_of_colour)
    return [CLASS_COLOURS[k] for k in colour_of_class]


def _border_lengths(count: int, labels: Floats) -> Floats:
    """Count the cell edges between each pair of classes, in a grid that is NaN where empty."""
    borders = np.zeros((count, count))
    vertical_neighbours = (labels[1:], labels[:-1])
    horizontal_neighbours = (labels[:, 1:], labels[:, :-1])
    for first, second in (vertical_neighbours, horizontal_neighbours):
        is_border = np.isfinite(first + second) & (first != second)
        np.add.at(borders, (first[is_border].astype(int), second[is_border].astype(int)), 1)
    return borders + borders.T
