"""A figure is drawn again only if what it shows has changed."""

import numpy as np

from stratawise.report import style
from stratawise.report.page import Page

DRAWN = []


def line_figure(values):
    DRAWN.append(values)
    figure, (axis,) = style.panels()
    axis.plot(values)
    return figure


def test_a_figure_is_reused_until_its_values_or_its_note_change(tmp_path):
    def image(values, note=""):
        page = Page(tmp_path / "report.html", tmp_path / "figures", note, cache=tmp_path / "cache")
        return page.add_lasting_figure("map", line_figure, np.array(values))

    first = image([1, 2, 3])
    assert image([1, 2, 3]) == first
    assert len(DRAWN) == 1
    second = image([1, 2, 4])
    assert len({first, second, image([1, 2, 4], note="Simulated")}) == 3
    assert len(list((tmp_path / "cache").iterdir())) == 1
