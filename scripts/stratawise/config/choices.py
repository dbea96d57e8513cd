"""Settings of the design: strata, allocation, selection, and comparisons of designs."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from stratawise import limits
from stratawise.config.section import (
    Condition,
    Count,
    FileNames,
    Name,
    Names,
    NotNegative,
    OneOrMore,
    Positive,
    Section,
    Share,
    Whole,
)
from stratawise.config.targets import Target

# The chance of meeting the limits that a second wave aims for, unless `assurance` gives one.
USUAL_CHANCE = 0.9
StrataCount = Annotated[Count, Field(le=limits.STRATA)]
StrataMethod = Literal[
    "optimal", "bounds", "atomic", "cum_root_f", "kmeans", "geographic", "cross", "given", "none"
]
# The keys of `strata` that apply only to some methods, each with those methods.
_KEYS_OF_METHODS = {
    "equal_area": ["geographic"],
    "bins": ["atomic", "cross", "cum_root_f"],
    "min_size": ["cross"],
    "path": ["given"],
    "column": ["given"],
    "layer": ["given"],
    "merge": ["given"],
    "count": ["optimal", "bounds", "atomic", "cum_root_f", "kmeans", "geographic", "cross"],
    "by": ["optimal", "bounds", "atomic", "cum_root_f", "kmeans", "cross", "given"],
}
# The same for `selection`. A message names the first of a key's methods.
_KEYS_OF_SELECTIONS = {
    "balance": ["balanced"],
    "margins": ["balanced"],
    "composites": ["composite"],
    "spread_over": ["local_pivotal", "balanced"],
}


class Strata(Section):
    """How the frame is divided into zones that are alike. See [Strata](design.md#strata)."""

    method: StrataMethod = "optimal"
    """How the strata are made. `optimal` searches for those that need the fewest sites."""
    count: StrataCount | Literal["auto"] = "auto"
    """Strata in each domain, at most. `auto` stops where more of them gain little."""
    by: Names = []
    """Variables or targets that the strata are made from. Default: the targets' predictions."""
    equal_area: bool = False
    """Make `geographic` strata of equal size."""
    bins: Annotated[int, Field(ge=2, le=100_000)] | None = None
    """Classes per numeric variable. Default: 500 for `cum_root_f`, 15 `atomic`, 3 `cross`."""
    min_size: Count | None = None
    """Smaller `cross` classes join the most similar one. Default: 2% of the domain's units."""
    path: FileNames | None = None
    """Raster or polygons that hold `given` strata, instead of `by`."""
    column: str | None = None
    """Column of those polygons."""
    layer: str | None = None
    """Layer of those polygons."""
    merge: dict[str, Names] = {}
    """`given` strata to join, under a new name: `{EA_PA: [EA, PA]}`."""
    take_all: Condition | None = None
    """Units of a list that are all visited, such as `POPTOT > 50000`."""
    effort: Annotated[float, Field(gt=0, le=100)] = 1
    """Length of the search, as a multiple of the usual."""
    seed: Whole = 0
    """Seed of the search and of its simulations, kept apart from the selection's."""

    @model_validator(mode="after")
    def _check_keys_suit_method(self) -> Self:
        for key in self.given(*_KEYS_OF_METHODS):
            if key == "count" and self.method == "none" and self.count == 1:
                # This only says again what the method does.
                continue
            if self.method not in _KEYS_OF_METHODS[key]:
                raise ValueError(f"`{key}` does not apply to `method: {self.method}`. Remove it.")
        has_one_source = not self.by if self.path else len(self.by) == 1
        if self.method == "given" and not has_one_source:
            raise ValueError("`given` strata need one variable in `by`, or a `path`.")
        if self.method == "cross" and not self.by:
            raise ValueError("`cross` needs the variables to cross, in `by`.")
        if self.method == "cum_root_f" and len(self.by) > 1:
            raise ValueError("`cum_root_f` takes one variable in `by`. Use `cross` for several.")
        return self


class Allocation(Section):
    """How many sites each stratum gets. See [Allocation](design.md#allocation)."""

    method: Literal["bethel", "proportional", "neyman", "cost", "equal"] = "bethel"
    """`bethel` finds the cheapest sample that meets every limit."""
    n: Annotated[Count, Field(le=limits.SITES)] | None = None
    """A fixed number of sites. Default: as few as meet the limits."""
    budget: Positive | None = None
    """A fixed sum to spend, overhead included."""
    min_per_stratum: Count = 3
    """Fewest sites in a stratum. With 1, strata are paired to give a standard error."""
    cost: Positive | str | dict[str, Positive] = 1
    """Cost of a site: a number, a frame variable, or a number for each stratum by name."""
    overhead: NotNegative = 0
    """Cost of a trip, whatever its sites. Each wave is a trip."""
    take_all: Names = []
    """Strata of a list in which every unit is visited."""
    spread_credit: bool = True
    """Whether to take fewer sites because evenly spread ones are more precise than random ones."""
    assurance: Annotated[Share, Field(le=0.99)] | None = None
    """Chance with which the survey must meet all limits. Default: meet them on average, or with
    two waves 0.9."""
    waves: Annotated[Count, Field(le=2)] = 1
    """With 2, a smaller first wave is followed by as many sites as its results call for."""

    @property
    def wanted_chance(self) -> float:
        """The chance of meeting the limits that a second wave aims for."""
        return self.assurance or USUAL_CHANCE

    @model_validator(mode="after")
    def _check_size_is_set_once(self) -> Self:
        keys = self.given("n", "budget", "assurance")
        if len(keys) > 1:
            raise ValueError(f"`{keys[0]}` and `{keys[1]}` both set the sample size. Keep one.")
        fixing_keys = self.given("n", "budget")
        if self.waves > 1 and fixing_keys:
            raise ValueError(
                f"with two waves the results set the sample size. Remove `{fixing_keys[0]}`."
            )
        return self


class Selection(Section):
    """How the sites are drawn. See [Selection](design.md#selection)."""

    method: Literal[
        "local_pivotal", "balanced", "random", "random_with_replacement", "composite"
    ] = "local_pivotal"
    """`local_pivotal` spreads the sites within each stratum. `balanced` spreads them across strata,
    and matches known means. `composite` bulks one site of each stratum into each lab sample."""
    balance: Names | None = None
    """Variables or targets whose means a `balanced` sample matches, the most important first.
    Default: the targets' predictions or, with none, the covariates."""
    margins: Names = []
    """Maps of classes, each class of which gets its share of a `balanced` sample's sites."""
    spread_over: Names = []
    """Variables or targets over which the sample is spread, beside the coordinates."""
    reserves: Annotated[Whole, Field(ge=0, le=1000)] | Share = 0.25
    """Reserve sites per stratum: a number, or a share of its sites (then at least 2)."""
    composites: Annotated[int, Field(ge=2)] | None = None
    """Number of composite samples. Default: from `allocation`."""

    @model_validator(mode="after")
    def _check_keys_suit_method(self) -> Self:
        for key, methods in _KEYS_OF_SELECTIONS.items():
            if self.given(key) and self.method not in methods:
                raise ValueError(f"`{key}` belongs to `method: {methods[0]}`.")
        return self


class Candidate(Section):
    """A design to compare. What is left out comes from the study."""

    strata: Strata | None = None
    """As the study's `strata`."""
    allocation: Allocation | None = None
    """As the study's `allocation`."""
    selection: Selection | None = None
    """As the study's `selection`."""
    targets: dict[Name, Target] = {}
    """Other models for the study's targets."""


class Compare(Section):
    """Designs to try on simulated surveys. See [Comparing designs](design.md#comparing-designs)."""

    designs: dict[Name, Candidate] = {}
    """Designs by name. Default: the study's, that drawn at random, and a simple random sample."""
    counts: Annotated[list[StrataCount], OneOrMore] = []
    """Numbers of strata to try. Default: each design's own."""
    sizes: Annotated[list[Count], OneOrMore] = []
    """Sample sizes to try. Default: each design's own, and all at the first design's."""
    truth: dict[Name, str] = {}
    """For each target, the frame variable with its true values. Default: simulated ones."""
    repeats: Annotated[int, Field(ge=10, le=100_000)] = 500
    """Samples drawn from each design."""
