"""The draw from a large frame gives every unit exactly its chance. All data are simulated."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats

from stratawise.allocation.strata_table import StrataTable
from stratawise.frame.geometry import Geometry, Ground
from stratawise.frame.grid import Grid
from stratawise.methods.catalogue import look_up
from stratawise.selection import thinning
from stratawise.selection.balance import BALANCE
from stratawise.selection.pivotal import stream
from stratawise.selection.schemes import SCHEMES


def cut(groups, shares, cuts):
    return list(zip(np.split(groups, cuts), np.split(shares, cuts), strict=True))


def picks(frame, counts, seed):
    return thinning.thin(stream(seed), frame, thinning.group_sizes(frame), counts)


@pytest.mark.parametrize(("total", "count"), [(7, 3), (12, 4), (10, 9), (5, 7), (11, 1)])
def test_over_all_random_numbers_each_point_comes_equally_often(total, count, monkeypatch):
    seen = Counter()
    for number in range(total):
        monkeypatch.setattr(thinning, "integers", lambda *_, u=number: np.full(count, u))
        seen.update(thinning._point_in_each_slice(None, total, count).tolist())
    assert seen == dict.fromkeys(range(total), count)


def test_the_points_of_the_largest_frame_do_not_overflow():
    total = 200_000_000 * 2**32 - 1
    points = thinning._point_in_each_slice(stream(1), total, 2_000_000)
    assert np.all(np.diff(points) >= 0)
    assert 0 <= points[0] < total / 1e6
    assert total * (1 - 1e-6) < points[-1] < total


def test_the_picks_are_the_same_however_the_frame_is_cut(rng):
    groups = rng.choice([3, 50, 7], 500, p=[0.6, 0.39, 0.01])
    shares = np.minimum(rng.uniform(0.001, 2, 500), 1).astype(np.float32)
    counts = {3: 40, 7: 20, 50: 11}
    whole = picks(cut(groups, shares, []), counts, 1)
    for cuts in ([1], [0, 250, 250], range(7, 500, 7)):
        in_pieces = picks(cut(groups, shares, cuts), counts, 1)
        assert np.array_equal(in_pieces.rows, whole.rows)
        assert np.array_equal(in_pieces.area, whole.area)
    assert np.bincount(groups[whole.rows], whole.area) == pytest.approx(np.bincount(groups, shares))
    assert set(np.flatnonzero(groups == 7)) <= set(whole.rows)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_sites_fall_in_each_unit_as_often_as_the_sample_says(scheme):
    """The cells of the first column are a quarter inside, and the strata differ in density."""
    row, column = np.divmod(np.arange(120), 12)
    share = np.where(column == 0, 0.25, 1).astype(np.float32)
    units = pd.DataFrame(
        {
            "unit_id": np.arange(120) + 1,
            "x": column + 0.5,
            "y": 9.5 - row,
            "stratum": pd.Categorical(np.where(row < 3, "north", "south")),
            "cell_share": share,
            "cell_patch": 0,
            BALANCE + "height": np.sin(row * column),
        }
    )
    area = units.groupby("stratum")["cell_share"].sum().to_numpy(float)
    table = {"domain": "all", "stratum": ["north", "south"], "size": [36, 84], "area_cells": area}
    strata = StrataTable(pd.DataFrame(table | {"n": [6, 6]}))
    inside = shapely.box(0.75, 0, 12, 10)
    geometry = Geometry(None, "", 1.0, (0, 0, 12, 10), Grid(0, 10, 1, 1, 10, 12))
    ground = Ground(geometry, inside, None, [inside])
    # Few candidates, so that the first phase decides much.
    draw = replace(
        look_up("draw", scheme, 2).functions,
        most_units=100,
        candidates=24,
        fewest_candidates_per_site=2,
    )

    repeats = 120
    sites = pd.concat(draw.first_wave(units, strata, 0, seed, ground) for seed in range(repeats))
    per_cell = np.where(row < 3, 6 / area[0], 6 / area[1])
    assert np.array_equal(sites["inclusion_probability"], per_cell[sites["unit_id"] - 1])
    assert np.array_equal(sites["cell_share"], share[sites["unit_id"] - 1])
    assert sites["x"].min() > 0.75
    drawn = np.bincount(sites["unit_id"] - 1, minlength=120)
    expected = repeats * per_cell * share
    for classes in (np.arange(120), column, row):
        assert (
            stats.chisquare(np.bincount(classes, drawn), np.bincount(classes, expected))[1] > 1e-3
        )
