"""The table from the names in sealed records to the methods. It only grows.

Never edit or remove a line of `CATALOGUE`, or honest records would no longer verify. A new plan
takes the highest version of each name. `docs/architecture.md` says how to add one.
"""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from typing import Any, Generic, TypeVar

from stratawise.errors import StratawiseError
from stratawise.methods.assay_draw import RandomAssays
from stratawise.methods.blinding import ShuffledIds
from stratawise.methods.change import ChangeWithPlanLimits, LinearisedChange
from stratawise.methods.class_limits import AddedSiteLimits
from stratawise.methods.confidence_limits import LimitsMethod, SkewLimits, StudentLimits
from stratawise.methods.control_weights import ControlByOwnArea, ControlByProjectArea
from stratawise.methods.local_variance import LocalVariance
from stratawise.methods.ratio_of_totals import RatioAtAllSites, RatioInItsUnit
from stratawise.methods.ridge_regression import RidgeRegression
from stratawise.methods.second_wave import CheapestSecondWave, WarySecondWave
from stratawise.methods.site_draw import SiteDraw, SiteDrawByCandidates
from stratawise.methods.two_phase import TwoPhaseRegression, TwoPhaseRestingOnAssays
from stratawise.methods.variance import ClassicalVariance, VarianceMethod
from stratawise.records.method_names import MethodNames, StatedMethod

Functions = TypeVar("Functions")


@dataclass(frozen=True)
class MethodVersion(Generic[Functions]):
    """One line of the catalogue.

    `functions` is a frozen dataclass: its fields are the constants, and its methods are pure.
    `beside` names the method of the same role whose figures a report shows for comparison.
    """

    role: str
    name: str
    version: int
    functions: Functions
    beside: tuple[str, int] | None = None

    def recorded(self) -> StatedMethod:
        """Return this as a plan or a ledger entry states it."""
        functions: Any = self.functions
        constants: dict[str, Any] = asdict(functions)
        if isinstance(functions, SiteDraw):
            constants = functions.constants()
        return StatedMethod(name=self.name, version=self.version, constants=constants)

    def or_beside(self, name: str) -> Functions:
        """Return the functions of this method or of the one beside it, whichever has the name."""
        if name == self.name:
            return self.functions
        assert self.beside is not None and self.beside[0] == name
        functions: Functions = look_up(self.role, *self.beside).functions
        return functions


_LOCAL_1 = LocalVariance(
    # On a grid, up to eight cells lie at one distance.
    most_ties=8,
    # A balanced draw ends with the imbalance of up to two sites of its heaviest stratum, and more
    # with many variables. Measured on simulated fields, with 1 to 5 variables and 1 to 8 strata.
    least_landing=2,
    landing_per_variable=0.4,
    # Variables beyond one for every so many degrees of freedom get no credit, lest they fit noise.
    degrees_per_variable=3,
    # The correction for fitted noise is a division, which this keeps within a factor of four.
    least_noise_left=0.25,
)
_SKEW_1 = SkewLimits(
    # A sample that misses the large values shows too little skewness, just when it is needed. These
    # were chosen on simulated normal, gamma and lognormal values, so that 95% limits hold.
    allowance=2.5,
    allowance_per_skewness=4,
)
_RIDGE_1 = RidgeRegression(
    # A site that decides a slope alone would have an endless residual. This caps it at tenfold.
    most_leverage=0.9,
)
_CHEAPEST_1 = CheapestSecondWave(
    # A stratum whose results happen to lack the high values would get few further sites, and its
    # mean would stay too low. So the shares follow the design, which counts as this many results.
    design_weight=30,
    # A domain without a standard error has missed its limit, and is taken to have twice that.
    unknown_ratio=2.0,
    # A missed limit's variance is brought down to this share at most, since a trip is made anyway.
    most_variance_kept=0.9,
    # The margin and the sizes settle within a few turns.
    iterations=6,
)
_CHEAPEST_2 = WarySecondWave(
    **asdict(_CHEAPEST_1),
    # An error below this share of the expected one is too calm. That is about half the variance.
    calm_share=0.75,
    # A limit that the design expected to meet with room to spare did not set the sample size.
    least_expected_ratio=0.85,
    # A wave of a few sites would not find what the first has missed. This adds a quarter or more.
    ratio_if_calm=1.15,
)
_CHANGE_1 = LinearisedChange(
    # Adopted sites this near, in the unit of the coordinates, differ only by rounding.
    same_place_distance=0.01,
)
_TWO_PHASE_1 = TwoPhaseRegression(
    # An assay that decides the slope alone would have an endless residual. This caps it at tenfold.
    most_leverage=0.9,
    # A line through two assays has no residuals.
    fewest_assays=3,
)


def _draw_2(scheme: str) -> MethodVersion[SiteDrawByCandidates]:
    """Return the second version of a draw, which differs from the first only on a large grid."""
    functions = SiteDrawByCandidates(
        scheme,
        # The first version holds all units in memory. Up to here, that takes under a gigabyte.
        most_units=2_000_000,
        # Picking m candidates adds at most S² / m to a variance. For 500 sites that is a thousandth
        # of a random sample's.
        candidates=500_000,
        # The largest sample then has as many candidates as the largest frame that is held whole.
        fewest_candidates_per_site=20,
    )
    return MethodVersion("draw", scheme, 2, functions)


CATALOGUE: list[MethodVersion[Any]] = [
    MethodVersion("draw", "local_pivotal", 1, SiteDraw("local_pivotal")),
    MethodVersion("draw", "balanced", 1, SiteDraw("balanced")),
    MethodVersion("draw", "random", 1, SiteDraw("random")),
    MethodVersion("draw", "random_with_replacement", 1, SiteDraw("random_with_replacement")),
    MethodVersion("draw", "composite", 1, SiteDraw("composite")),
    _draw_2("local_pivotal"),
    _draw_2("balanced"),
    _draw_2("random"),
    _draw_2("random_with_replacement"),
    _draw_2("composite"),
    MethodVersion("variance", "classical", 1, ClassicalVariance(), beside=("local", 1)),
    MethodVersion("variance", "local", 1, _LOCAL_1, beside=("classical", 1)),
    MethodVersion("variance", "composite", 1, ClassicalVariance()),
    MethodVersion("limits", "student", 1, StudentLimits(), beside=("skew", 1)),
    MethodVersion("limits", "skew", 1, _SKEW_1, beside=("student", 1)),
    MethodVersion("regression", "ridge", 1, _RIDGE_1),
    MethodVersion("wave_rule", "cheapest", 1, _CHEAPEST_1),
    MethodVersion("wave_rule", "cheapest", 2, _CHEAPEST_2),
    MethodVersion("change", "linearised", 1, _CHANGE_1),
    MethodVersion("change", "linearised", 2, ChangeWithPlanLimits(**asdict(_CHANGE_1))),
    MethodVersion("control", "weighted", 1, ControlByOwnArea()),
    MethodVersion("control", "weighted", 2, ControlByProjectArea()),
    MethodVersion("class_limits", "added_site", 1, AddedSiteLimits()),
    MethodVersion("blinding", "shuffled_ids", 1, ShuffledIds()),
    MethodVersion("assay_draw", "random", 1, RandomAssays()),
    MethodVersion("two_phase", "regression", 1, _TWO_PHASE_1),
    MethodVersion("two_phase", "regression", 2, TwoPhaseRestingOnAssays(**asdict(_TWO_PHASE_1))),
    MethodVersion("ratio", "linearised", 1, RatioAtAllSites()),
    MethodVersion("ratio", "linearised", 2, RatioInItsUnit()),
]

# Records of formats 1 and 2 name no methods. They were made with these versions.
_VERSIONS_BEFORE_FORMAT_3 = {
    "draw": 1,
    "variance": 1,
    "limits": 1,
    "regression": 1,
    "wave_rule": 1,
    "change": 1,
    "control": 1,
}
# The first records with these roles do not name them, and were made with these versions.
_VERSIONS_IF_UNNAMED = {"ratio": 1}
# The roles for which no setting chooses a name.
_ONLY_NAMES = {
    "regression": "ridge",
    "wave_rule": "cheapest",
    "change": "linearised",
    "control": "weighted",
}
# The roles that a study has only if one of its targets has this key.
_NAMES_BY_KIND = {
    "classes": {"class_limits": "added_site"},
    "map": {"blinding": "shuffled_ids"},
    "ratio": {"ratio": "linearised"},
    "sensor": {"assay_draw": "random", "two_phase": "regression"},
}
# These compare rounds, and a baseline's plan may be many years old. So a new estimate takes their
# newest versions, and the plan's are only the least that it may take.
ROLES_OF_THE_ESTIMATE = ("change", "control")


def names_for_kinds(kinds: Iterable[str]) -> dict[str, str]:
    """Return the methods, by role, that targets with these keys call for."""
    names: dict[str, str] = {}
    for kind in kinds:
        names |= _NAMES_BY_KIND.get(kind, {})
    return names


def look_up(role: str, name: str, version: int) -> MethodVersion[Any]:
    """Return a line of the catalogue, or stop if this stratawise does not have it."""
    for method in CATALOGUE:
        if (method.role, method.name, method.version) == (role, name, version):
            return method
    raise StratawiseError(
        f'its {role} is "{name}" in version {version}, which is of a later stratawise. Upgrade it.'
    )


def newest(role: str, name: str) -> MethodVersion[Any]:
    """Return the highest version of a method, which is the one for new work."""
    versions = [method for method in CATALOGUE if (method.role, method.name) == (role, name)]
    return max(versions, key=lambda method: method.version)


@dataclass(frozen=True)
class Methods:
    """One version for each role: all that decides a round's sites and its figures."""

    draw: MethodVersion[SiteDraw]
    variance: MethodVersion[VarianceMethod]
    limits: MethodVersion[LimitsMethod]
    regression: MethodVersion[RidgeRegression]
    wave_rule: MethodVersion[CheapestSecondWave]
    change: MethodVersion[LinearisedChange]
    control: MethodVersion[ControlByOwnArea]
    class_limits: MethodVersion[AddedSiteLimits] | None = None
    blinding: MethodVersion[ShuffledIds] | None = None
    assay_draw: MethodVersion[RandomAssays] | None = None
    two_phase: MethodVersion[TwoPhaseRegression] | None = None
    ratio: MethodVersion[RatioAtAllSites] | None = None

    @classmethod
    def for_new_work(cls, **names: str) -> "Methods":
        """Return the newest versions, for the `names` of the draw, the variance and the limits."""
        return cls(**{role: newest(role, name) for role, name in (names | _ONLY_NAMES).items()})

    @classmethod
    def of_record(cls, record: MethodNames | None, **names: str) -> "Methods":
        """Return the methods that a record names, or those of formats 1 and 2 if it names none.

        `names` are those of the draw, the variance and the limits, as the plan's settings imply
        them. The record's names and constants must be those of the catalogue. Else a forger could
        choose them.
        """
        methods = {}
        for role, name in (names | _ONLY_NAMES).items():
            if record is None and role in _VERSIONS_BEFORE_FORMAT_3:
                methods[role] = look_up(role, name, _VERSIONS_BEFORE_FORMAT_3[role])
                continue
            stated = record.by_role().get(role) if record else None
            if stated is None and role in _VERSIONS_IF_UNNAMED:
                methods[role] = look_up(role, name, _VERSIONS_IF_UNNAMED[role])
                continue
            if stated is None:
                raise StratawiseError(f"it names no {role}, which its plan's targets need.")
            methods[role] = look_up(role, stated.name, stated.version)
            if stated.name != name:
                raise StratawiseError(f'its {role} is {stated.label}, but its plan has "{name}".')
            if stated.constants != methods[role].recorded().constants:
                raise StratawiseError(
                    f"the constants of its {role} are not those of {stated.label}."
                )
        return cls(**methods)

    def for_new_estimate(self) -> "Methods":
        """Return a plan's methods, with the newest versions where the plan does not fix them."""
        methods = self.by_role()
        for role in ROLES_OF_THE_ESTIMATE:
            methods[role] = newest(role, methods[role].name)
        return Methods(**methods)

    def comparing_as(self, later: "Methods") -> "Methods":
        """Return these with a later round's versions of the methods that compare rounds."""
        return replace(self, **{role: later.by_role()[role] for role in ROLES_OF_THE_ESTIMATE})

    @property
    def change_is_skewed(self) -> bool:
        """Whether the limits of a change allow for skewness."""
        return self.change.functions.limits_name(self.limits.name) == "skew"

    @property
    def change_limits(self) -> LimitsMethod:
        """The method of a change's confidence limits."""
        return self.limits.or_beside(self.change.functions.limits_name(self.limits.name))

    @property
    def rests_on_assays(self) -> bool:
        """Whether a sensor's assays give a change's degrees of freedom, and can stand alone."""
        return self.two_phase is not None and self.two_phase.functions.rests_on_assays

    def by_role(self) -> dict[str, MethodVersion[Any]]:
        """Return the methods under the names of their roles."""
        return {role: method for role, method in vars(self).items() if method is not None}

    def recorded(self) -> MethodNames:
        """Return these as a plan or a ledger entry states them."""
        return MethodNames(**{role: method.recorded() for role, method in self.by_role().items()})

    def later_versions(self) -> dict[str, int]:
        """Return the fixed versions above the first, by role, for a design's fingerprint."""
        return {
            role: method.version
            for role, method in self.by_role().items()
            if method.version > 1 and role not in ROLES_OF_THE_ESTIMATE
        }
