"""A fixed input for each role of the catalogue, and what a method makes of it. All simulated."""

import hashlib
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from stratawise.allocation.strata_table import StrataTable
from stratawise.frame.geometry import Geometry, Ground
from stratawise.frame.grid import Grid
from stratawise.methods.change import RoundTerms
from stratawise.methods.second_wave import LimitEvidence, SecondWaveProblem
from stratawise.methods.site_draw import SiteDrawByCandidates
from stratawise.methods.variance import SiteSpread, VarianceEstimator
from stratawise.selection.balance import BALANCE
from stratawise.selection.later_waves import FirstWave, WaveRequest
from stratawise.selection.schemes import SCHEMES
from stratawise.selection.sites import draw_key

# No random generator, whose stream a later NumPy might change.
STEPS = np.arange(14)
POINTS = np.column_stack([STEPS * 7 % 11, STEPS * 5 % 13]).astype(float)
VALUES = np.array([3, 4, 2, 19, 5, 3, 6, 12, 9, 11, 40, 10, 7, 21.0])
COVARIATE = np.array([1, 2, 1, 6, 2, 2, 3, 5, 3, 4, 9, 5, 2, 7.0])
GROUP = np.repeat([0, 1, 2], [7, 5, 2])
WEIGHT = np.array([10, 20, 30.0])[GROUP] / 230
TERMS = WEIGHT * (VALUES - WEIGHT @ VALUES)
CORRECTION = np.array([0.9, 0.95, 1])
CLASSICAL = VarianceEstimator(GROUP, CORRECTION)


def _design(on_ground):
    """3,600 units in two strata, which is enough for the thinning of large frames."""
    row, column = np.divmod(np.arange(3600), 60)
    units = pd.DataFrame(
        {"unit_id": np.arange(3600), "x": 10.0 * column + 5, "y": 595 - 10.0 * row}
    )
    units["stratum"] = pd.Categorical(np.where(column < 30, "west", "east"), ["west", "east"])
    units[BALANCE + "height"] = (row * column % 17).astype(float)
    table = pd.DataFrame({"domain": "all", "stratum": ["west", "east"], "size": 1800, "n": 4})
    ground = None
    if on_ground:
        grid = Grid(0, 600, 10, 10, 60, 60)
        geometry = Geometry("EPSG:32632", "UTM", 1.0, (0, 0, 600, 600), grid)
        ground = Ground(geometry, shapely.box(0, 0, 600, 600), None, [])
    return units, StrataTable(table), ground


def draw(method):
    """The start of a digest of the sites of two waves: from a list, from ground, and from ground
    that counts as large for a version that tells such ground apart."""
    digests = [_two_waves(method, on_ground) for on_ground in (False, True)]
    if isinstance(method, SiteDrawByCandidates):
        digests.append(_two_waves(replace(method, most_units=3000, candidates=500), True))
    return digests


def _two_waves(method, on_ground):
    units, strata, ground = _design(on_ground)
    sites = method.first_wave(units, strata, 2, 11, ground)
    key = "key"
    if on_ground and len(units) > getattr(method, "most_units", np.inf):
        key = draw_key(units, strata, method.scheme)
    first = FirstWave(units, strata, SCHEMES[method.scheme], ground, sites, key, True, 11)
    (later,) = method.later_waves(first, [WaveRequest(12, [3, 3], 1, [])])
    text = pd.concat([sites, later])[["site_id", "unit_id", "x", "y"]].to_numpy().tolist()
    return hashlib.sha256(repr(text).encode()).hexdigest()[:10]


def variance(method):
    """The variance and its degrees of freedom, for a spread and for a balanced sample."""
    figures = []
    for balance in (None, (WEIGHT * COVARIATE)[:, None]):
        estimator = method.estimator(GROUP, CORRECTION, SiteSpread(POINTS, 2, balance=balance))
        components = estimator.components(TERMS[:, None])
        figures += [components.sum(), estimator.satterthwaite(components)[0]]
    return figures


def limits(method):
    """The skewness, and the multipliers of the upper and the lower 95% limit."""
    skewness = method.skewness(CLASSICAL, TERMS, WEIGHT * VALUES)
    return [skewness, *(method.multiplier(11, skewness, 0.95, side) for side in (1, -1))]


def regression(method):
    """The estimate and its variance, without shrinkage and with it."""
    deviations = (COVARIATE - np.array([2.5, 5, 4])[GROUP])[:, None]
    figures = []
    for shrinkage in (0, 3):
        assisted = method.assist(VALUES, GROUP, WEIGHT, deviations, np.ones(1), shrinkage)
        components = CLASSICAL.components((WEIGHT * assisted.for_variance)[:, None])
        figures += [WEIGHT @ assisted.for_estimate, components.sum()]
    return figures


def wave_rule(method):
    """The further sites by stratum for a calm and a missed first wave, and the best use of 20."""
    figures = []
    for ratio in (0.5, 1.4):
        evidence = LimitEvidence(
            ratio, 11, 0.3, np.ones(3, bool), np.array([20, 30, 25.0]), GROUP, VALUES, 1.2, 1.05
        )
        problem = SecondWaveProblem(
            [method.weigh(evidence)],
            results=np.bincount(GROUP),
            size=np.array([700, 1000, 600.0]),
            cost=np.array([1, 2, 1.0]),
            room=np.full(3, 500),
            finite=True,
        )
        figures += list(method.further_sites(problem, 0.9))
    return [*figures, *method.best_use_of(problem, 20)]


def change(method):
    """The variance on sites of which one is lost, that on new sites, and the kind of limits."""
    kept = STEPS != 3
    later_terms = (TERMS + WEIGHT * COVARIATE)[kept]
    rounds = [
        RoundTerms(-1, TERMS, CLASSICAL, STEPS),
        RoundTerms(1, later_terms, VarianceEstimator(GROUP[kept], CORRECTION), STEPS[kept]),
    ]
    terms, correction = method.paired_terms(rounds, CLASSICAL)
    errors = np.array([-3, 4.0])
    return [
        VarianceEstimator(GROUP, correction).components(terms[:, None]).sum(),
        *method.independent_variance(errors, np.array([9, 16.0])),
        method.independent_skewness(errors, np.array([0.5, 0.25])),
        method.limits_name("skew"),
    ]


def control(method):
    """The weights of two control strata, of which one stands for two of the project's."""
    shares = {"clay": 0.6, "loam": 0.3, "sand": 0.1}
    weights = method.weights(shares, {"clay": "heavy", "loam": "heavy", "sand": "light"}) or {}
    return [weights.get("heavy", 0), weights.get("light", 0)]


def class_limits(method):
    """The interval of a rare share and of an unseen one, and the room for unseen changes."""
    rare = method.interval(0.03, 0.008, 0.01, 0.02, 0.95)
    unseen = method.interval(0, 0, 0.01, 0.02, 0.95)
    return [*rare, *unseen, method.widened(0.05, 0.01, 0.95)]


def _numbered_sites():
    site_ids = [f"S{number}" for number in STEPS]
    role = np.where(STEPS % 7 < 5, "primary", "reserve")
    return pd.DataFrame({"site_id": site_ids, "unit_id": STEPS * 3, "role": role})


def blinding(method):
    """The ids of ten sites and four reserves."""
    return [" ".join(method.blinded(_numbered_sites(), 11)["site_id"])]


def assay_draw(method):
    """The sites that go to the lab, of two strata with five primary sites and two reserves."""
    sites = _numbered_sites().assign(stratum=np.repeat(["a", "b"], 7))
    marked = method.marked(sites, pd.Series({"a": 0.4, "b": 0.5}), 11)
    return [" ".join(marked["site_id"][marked["assay"]])]


def ratio(method):
    """The sites that give degrees of freedom, and the factors with a known unit and without."""
    informative = method.informative(VALUES * (STEPS > 2), VALUES * (STEPS > 4))
    return [informative.sum(), method.scale(1000.0), method.scale(None)]


def two_phase(method):
    """The estimate, its variance and the slope, with three, one and two assays in the strata."""
    assays = np.where(np.isin(STEPS, [0, 3, 5, 9, 12, 13]), VALUES, np.nan)
    corrected = method.correct(COVARIATE, assays, GROUP, WEIGHT, CORRECTION[GROUP])
    components = CLASSICAL.components((WEIGHT * corrected.for_variance)[:, None])
    return [WEIGHT @ corrected.for_estimate, components.sum(), corrected.slope]
