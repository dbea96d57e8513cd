"""The look of all figures. Colours are safe for colour-blind readers."""

import math

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stratawise import palette

SERIES = palette.SERIES
BLUE, ORANGE, GREEN, VERMILION = SERIES[:4]
# One marker for each colour of the series.
MARKERS = "os^Dv<>P"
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
