from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest

import stratawise
from helpers import MEUSE, sample_of, smooth_field
from stratawise.allocation.strata_table import StrataTable
from stratawise.config.survey import Estimation
from stratawise.errors import StratawiseError
from stratawise.estimation.collapsing import planned_groups
from stratawise.estimation.domain_estimator import DomainEstimator
from stratawise.estimation.protocol import SurveyProtocol
from stratawise.estimation.round_sums import CHANGE, RoundInUnion, independent_sum, paired_sum
from stratawise.methods.catalogue import newest
from stratawise.methods.variance import SiteSpread
from stratawise.selection.draws import draw, local_pivotal_unequal
from stratawise.selection.pivotal import stream
from stratawise.selection.schemes import SCHEMES
from stratawise.simulation.repetition import SimulatedFrame

STRATA = pd.DataFrame({"stratum": ["a", "b", "c"], "size": [100, 200, 100], "z_mean": [1, 5, 6]})


def estimate(values, strata=STRATA, **settings):
    """`values` has a list for each stratum, in which text is a status."""
    rows = [
        (name, None, value) if isinstance(value, str) else (name, value, None)
        for name, own in values.items()
        for value in own
    ]
    sample = pd.DataFrame(rows, columns=["stratum", "z", "status"]).astype({"z": float})
    settings = {"selection": "random_with_replacement", "interval": "student"} | settings
    found = stratawise.estimate(sample, strata, "z", **settings)
    return found[~found["method"].str.endswith("_skew")].set_index("statistic")


def test_by_hand():
    found = estimate({"a": [1, 3], "b": [4, 6, 8], "c": [5, 9]})
    variance = 2 / 2 / 16 + 4 / 3 / 4 + 8 / 2 / 16
    assert list(found.loc["mean", ["estimate", "se", "df"]]) == pytest.approx(
        [5.25, variance**0.5, 4]
    )
    assert found.loc["mean", "upper"] == pytest.approx(5.25 + 2.776445 * variance**0.5)
    assert found.loc["upper_limit", "estimate"] == pytest.approx(5.25 + 2.131847 * variance**0.5)
    assert list(found.loc["total", ["estimate", "se"]]) == pytest.approx(
        [2100, 400 * variance**0.5]
    )


def test_unbiased_over_every_possible_sample():
    population = {"a": [1.0, 4, 9, 2], "b": [7.0, 3, 12, 20, 8]}
    strata, everything = (
        pd.DataFrame({"stratum": ["a", "b"], "size": [4, 5]}),
        [*population["a"], *population["b"]],
    )
    found = [
        estimate({"a": a, "b": b}, strata, selection="random")
        for a, b in product(combinations(population["a"], 2), combinations(population["b"], 3))
    ]
    means = [one.loc["mean", "estimate"] for one in found]
    assert np.mean(means) == pytest.approx(np.mean(everything))
    assert np.mean([one.loc["mean", "se"] ** 2 for one in found]) == pytest.approx(np.var(means))
    spread = np.mean([one.loc["population_variance", "estimate"] for one in found])
    assert spread == pytest.approx(np.var(everything))


def test_unreachable_keeps_the_area_and_outside_shrinks_it():
    lost = estimate({"a": [1, 3], "b": [4, 8, "unreachable", "unreachable"], "c": [5, 9]})
    assert list(lost["estimate"][["mean", "size"]]) == pytest.approx([5.25, 400])
    gone = estimate({"a": [1, 3], "b": [4, 8, "outside", "outside"], "c": [5, 9]})
    assert list(gone["estimate"][["mean", "size", "total"]]) == pytest.approx([5, 300, 1500])
    assert gone.loc["size", "se"] == pytest.approx(200 * (1 / 3 / 4) ** 0.5)
    # A sampled site that awaits its result is known to be inside.
    waiting = estimate({"a": [1, 3], "b": [4, 8, "sampled", "outside"], "c": [5, 9]})
    assert waiting.loc["size", "estimate"] == pytest.approx(350)


@pytest.mark.filterwarnings("ignore:stratum")
def test_thin_strata_need_a_rule():
    single, empty = (
        {"a": [1, 3], "b": [4, 8], "c": [9]},
        {"a": [1, 3], "b": [4, 8], "c": ["unreachable"]},
    )
    with pytest.raises(StratawiseError, match=r"stratum c has one result.*single_site"):
        estimate(single)
    with pytest.raises(StratawiseError, match=r"stratum c has no result.*empty_stratum"):
        estimate(empty)
    known = 1 / 16 + 4 / 4
    joined = 1 / 16 + 3 * np.var(np.array([4, 8, 9]) / 4, ddof=1)
    for rule, variance in {
        "average": known * 3 / 2,
        "centre": known + (3.25 / 4) ** 2,
        "collapse": joined,
    }.items():
        assert list(
            estimate(single, single_site=rule).loc["mean", ["estimate", "se"]]
        ) == pytest.approx([5.75, variance**0.5])
    assert list(
        estimate(empty, empty_stratum="merge")["estimate"][["mean", "size"]]
    ) == pytest.approx([5, 400])
    assert list(
        estimate(empty, empty_stratum="exclude")["estimate"][["mean", "size"]]
    ) == pytest.approx([14 / 3, 300])


def test_strata_with_one_site_are_paired_with_their_neighbours():
    table = pd.DataFrame(
        {"domain": "all", "size": 9, "n": 1, "centre_x": [0, 10, 1, 11, 12], "centre_y": 0}
    )
    groups = planned_groups(StrataTable(table), finite=False)
    assert groups[0] == groups[2] != groups[1] == groups[3] == groups[4]


def test_a_share_of_zero_has_an_upper_bound():
    found = estimate({"a": np.arange(30)}, STRATA[:1], thresholds=(99,)).loc["share_above_99"]
    assert list(found[["estimate", "lower", "upper"]]) == pytest.approx(
        [0, 0, 1 - 0.025 ** (1 / 30)]
    )


def local_variance(xy, terms):
    group = np.zeros(len(terms), int)
    estimator = newest("variance", "local").functions.estimator(
        group, np.ones(1), SiteSpread(xy, 1)
    )
    return estimator.components(terms[:, None]).sum()


def test_local_variance_by_hand_with_a_tie():
    xy, terms = np.array([[0.0, 0], [1, 0], [2, 0], [9, 0]]), np.array([1.0, 5, 3, 10])
    assert local_variance(xy, terms) == pytest.approx(16 / 2 + 9 * 2 / 3 + 4 / 2 + 49 / 2)


def test_local_variance_matches_balancedsampling(reference):
    points = pd.read_csv(MEUSE / "points.csv")
    found = local_variance(
        points[["x", "y"]].to_numpy(float), points["zinc"].to_numpy() * 3103 / 155
    )
    assert found == pytest.approx(reference["local_variance"]["value"])


def test_losses_with_reserves_leave_means_and_changes_honest(rng):
    units = smooth_field(rng, length=40)
    xy, half = units[["x", "y"]].to_numpy(), (units["x"] >= 16).to_numpy()
    before = 10 + units["z"].to_numpy() + rng.normal(0, 0.3, len(units))
    after = before + 0.5 + 0.3 * smooth_field(rng)["z"].to_numpy() + rng.normal(0, 0.2, len(units))
    members, state = [np.flatnonzero(~half), np.flatnonzero(half)], stream(1)
    strata = pd.DataFrame(
        {"domain": "all", "stratum": ["a", "b"], "size": map(len, members), "n": 25}
    )
    strata["variance_group"] = strata["stratum"]
    sites = pd.DataFrame(
        {
            "stratum": np.repeat(["a", "b"], 45),
            "role": np.tile(["primary"] * 25 + ["reserve"] * 20, 2),
        }
    )

    def new_sites():
        return np.concatenate(
            [
                rows[draw(state, SCHEMES["local_pivotal"], xy[rows], 25, 20).units]
                for rows in members
            ]
        )

    def scope(rows, truth, reached=None):
        if reached is None:
            free = rng.random((2, 45)) > 0.15
            reached = (free & (free.cumsum(axis=1) <= 25)).ravel()
        table = sites.assign(status=np.where(reached, "sampled", "unreachable"))
        sample = sample_of(strata, table, truth[rows], xy[rows])
        return DomainEstimator(sample, np.ones(len(sample.sites), bool), "local", skewed=True)

    found = []
    for _ in range(600):
        rows = new_sites()
        first, again, fresh = scope(rows, before), scope(rows, after), scope(new_sites(), after)
        both = np.isin(np.arange(90), np.append(first.sample.sites, again.sample.sites))
        union = scope(rows, before, both).sample
        places = [np.searchsorted(union.sites, one.sample.sites) for one in (first, again)]
        results = (
            first.mean(),
            paired_sum(list(map(RoundInUnion, (first, again), places)), CHANGE, union),
            independent_sum([first.mean(), fresh.mean()], CHANGE, union.protocol.methods, 0.95),
        )
        found.append([(one.estimate, one.lower, one.upper) for one in results])
    value, lower, upper = np.transpose(found, (2, 0, 1))
    truth = np.array([before.mean(), *[(after - before).mean()] * 2])
    assert np.all(abs(value.mean(axis=0) - truth) < 3.5 * value.std(axis=0) / np.sqrt(len(value)))
    coverage = np.mean((lower <= truth) & (truth <= upper), axis=0)
    assert np.all((coverage >= 0.93) & (coverage < 0.995)), coverage
    assert np.mean(upper - lower, axis=0)[1] < 0.8 * np.mean(upper - lower, axis=0)[2]


def test_one_heavy_site_gives_no_quantile_interval_of_zero_width():
    strata = pd.DataFrame({"stratum": ["a", "b"], "size": [300, 700]})
    found = estimate({"a": [1, 2, 3], "b": np.arange(10, 40)}, strata, quantiles=(0.3,))
    assert found.loc["quantile_0.3", "lower"] < found.loc["quantile_0.3", "upper"]


def test_going_on_until_the_sites_are_inside_leaves_the_area_unbiased():
    # Every way to get two sites inside with two reserves, on ground that is 70% inside.
    expected, strata = 0, STRATA[:1].assign(n=2, variance_group="a")
    for inside in product([True, False], repeat=4):
        visits = next((k for k in (2, 3) if sum(inside[:k]) == 2), 4)
        if any(inside[:visits]):
            found = estimate({"a": [1 if one else "outside" for one in inside[:visits]]}, strata)
            expected += found.loc["size", "estimate"] * np.prod(np.where(inside, 0.7, 0.3))
    assert expected == pytest.approx(70)


@pytest.mark.filterwarnings("ignore:stratum")
def test_thin_strata_beside_sites_outside():
    with pytest.raises(StratawiseError, match="stratum c has no result"):
        estimate({"a": [1, 3], "b": [4, 8], "c": ["outside", "outside", "unreachable"]})
    with pytest.warns(UserWarning, match="all sites of stratum b lay outside"):
        merged = estimate(
            {"a": [1, 3], "b": ["outside"] * 2, "c": ["unreachable"]}, empty_stratum="merge"
        )
    assert merged.loc["size", "estimate"] == 200
    lone = estimate({"a": [50, 51, 52, "outside"], "b": [50, 52], "c": [51]}, single_site="centre")
    assert lone.loc["size", "se"] == pytest.approx(np.hypot(25, 100 - 375 / 4))


def test_the_median_of_counts_is_covered(rng):
    found = [
        estimate({"a": rng.poisson(1.6, 40)}, STRATA[:1], quantiles=(0.5,)).loc["quantile_0.5"]
        for _ in range(100)
    ]
    assert np.mean([not (one["lower"] > 1 or one["upper"] < 1) for one in found]) >= 0.93


def test_a_change_in_a_census_with_losses_is_uncertain(rng):
    strata = pd.DataFrame(
        {"domain": "all", "stratum": ["a"], "size": 40, "n": 40, "variance_group": "a"}
    )
    before = rng.normal(50, 20, 40)
    after, covered = before + rng.normal(3, 1, 40), []

    def sample(values, seen):
        sites = pd.DataFrame(
            {"stratum": "a", "role": "primary", "status": np.where(seen, "sampled", "unreachable")}
        )
        return sample_of(strata, sites, values)

    for seen in rng.random((200, 2, 40)) > 0.15:
        rounds, union = (
            [sample(before, seen[0]), sample(after, seen[1])],
            sample(before, seen.any(axis=0)),
        )
        scopes = [DomainEstimator(one, one.inside, "classical") for one in rounds]
        places = [np.searchsorted(union.sites, sample.sites) for sample in rounds]
        change = paired_sum(list(map(RoundInUnion, scopes, places)), CHANGE, union)
        covered.append(change.lower <= (after - before).mean() <= change.upper)
    assert np.mean(covered) >= 0.93


def test_weights_come_from_the_inclusion_probabilities(rng):
    xy, size = rng.random((400, 2)), rng.uniform(1, 6, 400)
    stratum = np.repeat(["a", "b"], 200)
    z, state, found = 10 * size + 60 * (stratum == "b") + rng.normal(0, 4, 400), stream(1), []
    strata = pd.DataFrame({"stratum": ["a", "b"], "size": 200})
    for _ in range(300):
        parts = []
        for rows in (np.arange(200), np.arange(200, 400)):
            drawn = local_pivotal_unequal(state, xy[rows], 30 * size[rows] / size[rows].sum())
            own = rows[drawn.units]
            parts.append(
                pd.DataFrame(
                    {
                        "stratum": stratum[own],
                        "z": z[own],
                        "inclusion_probability": drawn.probability,
                    }
                )
            )
        mean = stratawise.estimate(pd.concat(parts), strata, "z", selection="random").iloc[0]
        found.append((mean["estimate"], mean["se"] ** 2))
    estimates, variances = np.transpose(found)
    # Equal weights would be 6 too high.
    assert estimates.mean() == pytest.approx(z.mean(), abs=0.5)
    assert variances.mean() == pytest.approx(estimates.var(), rel=0.3)


@pytest.mark.parametrize("method", ["local_pivotal", "random", "random_with_replacement"])
def test_simulated_surveys_report_what_a_real_one_would(rng, method):
    units = smooth_field(rng, side=12)
    groups, xy = np.split(np.arange(144), [6, 60, 100]), units[["x", "y"]].to_numpy()
    table = pd.DataFrame({"domain": "all", "stratum": list("abcd"), "size": map(len, groups)})
    table = table.assign(n=[6, 2, 1, 1], variance_group=list("abcc"), z_calibration=0.8)
    values = units[["z"]].to_numpy() + rng.normal(size=(144, 3))
    protocol = SurveyProtocol(SCHEMES[method], False, Estimation())
    for survey in SimulatedFrame(groups, xy).surveys(protocol, StrataTable(table), stream(2), 3):
        simulated = survey.mean("z", values)
        sample = units.iloc[survey.sites].assign(stratum=np.repeat(list("abcd"), table["n"]))
        for k in range(3):
            real = stratawise.estimate(
                sample.assign(z=values[survey.sites, k]), table, "z", selection=method
            )
            figures = [simulated.estimate[k], simulated.se[k], simulated.df[k]]
            assert list(real.iloc[0][["estimate", "se", "df"]]) == pytest.approx(figures)
