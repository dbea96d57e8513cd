import importlib
import pkgutil

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import KDTree

import stratawise
from helpers import meuse_grid
from stratawise import selection
from stratawise.allocation.strata_table import StrataTable
from stratawise.methods.catalogue import newest
from stratawise.selection.draw_constants import DRAW_CONSTANTS
from stratawise.selection.draws import draw, local_pivotal, local_pivotal_unequal
from stratawise.selection.pivotal import stream
from stratawise.selection.schemes import SCHEMES
from stratawise.selection.sites import draw_key


def assert_frequencies(samples, probabilities):
    """No unit strays beyond chance, and together they stray no more than chance allows."""
    counts = np.bincount(np.concatenate(samples), minlength=len(probabilities))
    uncertain = (probabilities > 0) & (probabilities < 1)
    assert list(counts[~uncertain]) == list(probabilities[~uncertain] * len(samples))
    p = probabilities[uncertain]
    z = (counts[uncertain] - len(samples) * p) / np.sqrt(len(samples) * p * (1 - p))
    assert abs(z).max() < 4.5
    assert np.mean(z**2) < 1 + 4 * np.sqrt(2 / len(z))


@pytest.mark.parametrize(("size", "n"), [(40, 7), (40, 33), (500, 2)])
def test_equal_inclusion_probabilities(rng, size, n):
    points, state = rng.random((size, 2)) ** 3, stream(1)
    points[:5] = points[0]
    samples = [local_pivotal(state, points, n).units for _ in range(15_000)]
    assert {len(set(sample)) for sample in samples} == {n}
    assert_frequencies(samples, np.full(size, n / size))


@pytest.mark.parametrize("size", [40, 600])
def test_unequal_inclusion_probabilities(rng, size):
    probabilities = rng.uniform(0.3, 3, size - 2)
    probabilities = np.append(probabilities * 5 / probabilities.sum(), [0, 1])
    points, state = rng.random((size, 3)), stream(2)
    drawn = [local_pivotal_unequal(state, points, probabilities) for _ in range(12_000)]
    assert list(drawn[0].probability) == list(probabilities[drawn[0].units])
    samples = [one.units for one in drawn]
    assert {len(sample) for sample in samples} == {6}
    assert_frequencies(samples, probabilities)


@pytest.mark.parametrize("method", ["local_pivotal", "random"])
def test_the_first_reserves_keep_equal_probabilities(rng, method):
    points, state = rng.random((30, 2)), stream(3)
    drawn = [draw(state, SCHEMES[method], points, 5, reserves=4) for _ in range(8000)]
    for k in (1, 4):
        assert_frequencies(
            [one.units[: 5 + k] for one in drawn], np.full(30, drawn[0].probability[4 + k])
        )


def test_spatial_balance_on_meuse(rng):
    xy, state = meuse_grid()[["x", "y"]].to_numpy(), stream(4)

    def imbalance(method):
        owners = KDTree(xy[draw(state, SCHEMES[method], xy, 50).units]).query(
            xy + rng.normal(0, 1e-6, xy.shape)
        )[1]
        return np.mean((np.bincount(owners, minlength=50) * 50 / len(xy) - 1) ** 2)

    assert np.mean([imbalance("local_pivotal") for _ in range(200)]) <= 0.075
    assert np.mean([imbalance("random") for _ in range(50)]) > 0.25


def test_degenerate_frames():
    assert len(local_pivotal(stream(5), np.zeros((1000, 2)), 3).units) == 3
    assert list(local_pivotal(stream(5), np.eye(2), 2).units) == [0, 1]
    assert len(draw(stream(5), SCHEMES["local_pivotal"], np.eye(4), 3, reserves=5).units) == 4


def test_the_generator_is_splitmix64():
    from stratawise.selection.pivotal import integers

    # Vigna's first outputs for the state 1234567.
    expected = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert list(integers(np.array([1234567], np.uint64), 2**40, 3)) == [v % 2**40 for v in expected]


def test_a_sample_has_exact_sizes_and_depends_on_seed_and_design():
    grid = meuse_grid()
    table = stratawise.allocate(grid, grid["soil"], method="proportional", n=30)
    first, again, other = (
        stratawise.select(grid, grid["soil"], table, seed=s, reserves=2) for s in (1, 1, 2)
    )
    pd.testing.assert_frame_equal(first, again)
    assert set(first["unit_id"]) != set(other["unit_id"])
    primary = first[first["role"] == "primary"]
    assert list(primary.groupby("stratum").size()) == list(table["n"])
    assert (1 / primary["inclusion_probability"]).sum() == pytest.approx(len(grid))
    assert first["site_id"].str.fullmatch(r"[SX]\d{3}").all()
    units = grid.assign(unit_id=grid.index, stratum=grid["soil"].astype(str))
    assert draw_key(units, StrataTable(table), "random") != draw_key(
        units.assign(x=grid["x"] + 1), StrataTable(table), "random"
    )


def test_the_draw_constants_list_every_public_number_of_the_package():
    numbers = set()
    for module in pkgutil.iter_modules(selection.__path__, "stratawise.selection."):
        for name, value in vars(importlib.import_module(module.name)).items():
            if not name.startswith("_") and isinstance(value, int | float):
                numbers.add((name.lower(), value))
    columns_of_links = {("previous", 0), ("next", 1)}
    newest_constants = newest("draw", "random").functions.constants()
    assert set(DRAW_CONSTANTS.items()) <= numbers - columns_of_links <= newest_constants.items()
