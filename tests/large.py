"""Limits so low that a frame of a few thousand cells is handled as one of many millions."""

from dataclasses import replace

from stratawise import limits
from stratawise.frame import grid, unit_file
from stratawise.methods import catalogue
from stratawise.methods.site_draw import SiteDrawByCandidates
from stratawise.planning import strata_map, subsample
from stratawise.report import shown_units

MOST_UNITS = 5000


def lower_the_limits(monkeypatch):
    monkeypatch.setattr(limits, "UNITS_IN_MEMORY", MOST_UNITS)
    monkeypatch.setattr(grid, "_STRIP_CELLS", 1000)
    monkeypatch.setattr(unit_file, "_ROWS_PER_GROUP", 1024)
    monkeypatch.setattr(unit_file, "_ROWS_PER_PIECE", 4096)
    monkeypatch.setattr(subsample, "_UNITS", 3000)
    monkeypatch.setattr(subsample, "_FEWEST_IN_A_GROUP", 200)
    monkeypatch.setattr(strata_map, "_MOST_UNITS_IN_A_BAND", 4000)
    monkeypatch.setattr(shown_units, "_MOST_BLOCKS", 4000)
    lines = [
        replace(line, functions=replace(line.functions, most_units=MOST_UNITS, candidates=2000))
        if isinstance(line.functions, SiteDrawByCandidates)
        else line
        for line in catalogue.CATALOGUE
    ]
    monkeypatch.setattr(catalogue, "CATALOGUE", lines)
