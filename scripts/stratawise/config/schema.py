"""The whole config, and what follows from its sections together."""

from dataclasses import dataclass
from typing import Annotated, Self

from pydantic import Field, model_validator

from stratawise import expressions
from stratawise.config import cross_checks
from stratawise.config.choices import Allocation, Candidate, Compare, Selection, Strata
from stratawise.config.derivation import DENSITY
from stratawise.config.inputs import Covariate, Frame, Prior
from stratawise.config.section import Name, Section, Whole
from stratawise.config.survey import Estimation, FieldFiles, Reporting, Round
from stratawise.config.target_kinds import check_kinds
from stratawise.config.targets import Target, any_limit, modelled_among
from stratawise.errors import StratawiseError, closest, suggest

# Frame variables that hold the layers of `frame.domain` and `strata.path`.
DOMAIN_LAYER = "domain_layer"
STRATA_LAYER = "strata_layer"
# A tile's job then needs well under a gigabyte, and outweighs its own start.
_TILE_CELLS = 2**20
# Kriging from a local neighbourhood takes several times as long for each cell.
_LOCAL_KRIGING_TILE_CELLS = _TILE_CELLS // 4
NO_SIZE = (
    "nothing sets the sample size. Give a target a limit, such as `precision: {cv: 0.05}`, or set "
    "`allocation.n` or `allocation.budget`."
)


@dataclass(frozen=True)
class MapId:
    """A target as the study models it, or as a `design` under comparison does."""

    target: str
    design: str | None = None

    def __str__(self) -> str:
        """Return the map's name in file names."""
        return f"{self.target}@{self.design}" if self.design else self.target

    @property
    def key(self) -> str:
        """The key under which the config has this target."""
        if self.design:
            return f"compare.designs.{self.design}.targets.{self.target}"
        return f"targets.{self.target}"


class General(Section):
    """The study as a whole."""

    name: str = "Survey"
    """Title of the reports."""
    client: str | None = None
    """For whom the survey is made. The survey report has a line for them to sign."""
    author: str | None = None
    """Who is responsible for the survey report, and signs it."""
    reviewer: str | None = None
    """Who checks the survey report, and signs it."""
    crs: str | None = None
    """Coordinate system, such as `EPSG:28992`. Default: the frame's, or plain local metres."""
    seed: Whole = 1
    """Starts the random draw. Another seed gives other sites, in the same strata and numbers."""


class Config(Section):
    """A stratawise study."""

    study: General = Field(default_factory=General)
    frame: Frame
    prior: Prior | None = None
    targets: Annotated[dict[Name, Target], Field(min_length=1)]
    strata: Strata = Field(default_factory=Strata)
    allocation: Allocation = Field(default_factory=Allocation)
    selection: Selection = Field(default_factory=Selection)
    estimation: Estimation = Field(default_factory=Estimation)
    field: FieldFiles = Field(default_factory=FieldFiles)
    rounds: dict[Name, Round] = {}
    reporting: Reporting = Field(default_factory=Reporting)
    compare: Compare = Field(default_factory=Compare)

    @property
    def modelled(self) -> dict[str, Target]:
        """The targets of which the design knows something."""
        return modelled_among(self.targets)

    @property
    def has_rehearsal(self) -> bool:
        """Whether the results of any target can be simulated."""
        return any(target.is_rehearsed for target in self.targets.values())

    @property
    def layers(self) -> dict[str, Covariate]:
        """Every file that gives the frame a variable, by that variable's name."""
        layers = dict(self.frame.covariates)
        if isinstance(self.frame.domain, Covariate):
            layers[DOMAIN_LAYER] = self.frame.domain.model_copy(update={"categorical": True})
        if self.strata.path:
            source = self.strata.model_dump(include={"path", "column", "layer"})
            layers[STRATA_LAYER] = Covariate(**source, categorical=True)
        return layers

    @property
    def dividing_variables(self) -> set[str]:
        """The variables whose classes are domains, given strata or margins, in any design."""
        names = {STRATA_LAYER, self.domain_variable or DOMAIN_LAYER, *self._maps_under_test}
        designs: list[Config | Candidate] = [self, *self.compare.designs.values()]
        for design in designs:
            if design.strata and design.strata.method == "given":
                names.update(design.strata.by)
            if design.selection:
                names.update(design.selection.margins)
        return names

    @property
    def _maps_under_test(self) -> dict[str, str]:
        """The variables that are maps of a target's classes, each with its key."""
        targets = self.targets.items()
        return {target.map: f"targets.{name}.map" for name, target in targets if target.map}

    @property
    def effective_strata(self) -> Strata:
        """The strata, which are by default the classes of a map under test if nothing is mapped."""
        has_method = self.strata.given("method", "count", "by")
        if has_method or self.modelled or not self._maps_under_test:
            return self.strata
        first_map = next(iter(self._maps_under_test))
        return self.strata.model_copy(update={"method": "given", "by": [first_map]})

    @property
    def defining_variables(self) -> dict[str, str]:
        """The variables that say what the population and its domains are, each with its key."""
        keys = {}
        if self.frame.keep:
            keys = dict.fromkeys(expressions.parse(self.frame.keep).variables, "frame.keep")
        if self.domain_variable:
            keys[self.domain_variable] = "frame.domain"
        return self._maps_under_test | keys

    @property
    def class_variables(self) -> set[str]:
        """The dividing variables, and those that a formula takes for classes."""
        formulas = [term for target in self.maps().values() for term in target.trend]
        if self.frame.keep:
            formulas.append(self.frame.keep)
        formulas += self.reporting.subareas.values()
        names = self.dividing_variables
        for formula in formulas:
            names.update(expressions.parse(formula).classes)
        return names

    @property
    def effective_selection(self) -> Selection:
        """The selection, with the covariates filled in where a balanced one has nothing else."""
        selection = self.selection
        if selection.method != "balanced" or selection.balance is not None or self.modelled:
            return selection
        # The classes of these get their share of the sites in any case.
        already_balanced = {*selection.margins, self.domain_variable}
        if self.strata.method == "given":
            already_balanced.update(self.strata.by)
        covariates = dict.fromkeys([*self.frame.covariates, *self.strata.by])
        balance = [name for name in covariates if name not in already_balanced]
        return selection.model_copy(update={"balance": balance})

    @property
    def tile_cells(self) -> int:
        """The most grid cells that one job works on."""
        if self.frame.tile_cells:
            return self.frame.tile_cells
        kriges_locally = any(target.nearest for target in self.targets.values())
        return _LOCAL_KRIGING_TILE_CELLS if kriges_locally else _TILE_CELLS

    @property
    def domain_variable(self) -> str | None:
        """The frame variable whose classes are the domains, if there are domains."""
        domain = self.frame.domain
        return DOMAIN_LAYER if isinstance(domain, Covariate) else domain

    @property
    def _has_limits(self) -> bool:
        return any_limit(self.targets)

    @property
    def is_sized(self) -> bool:
        """Whether anything sets the sample size; an adopted sample needs nothing to."""
        fixed_size = self.allocation.n or self.allocation.budget or self.selection.composites
        return self._has_limits or bool(fixed_size)

    def require_size(self) -> None:
        """Refuse a config in which nothing sets the sample size."""
        if not self.is_sized:
            raise StratawiseError(NO_SIZE, key="allocation.n")

    def with_candidate(self, candidate: Candidate) -> "Config":
        """Return the study with the parts that a design under comparison replaces.

        A candidate's target keeps the study's way of measuring it, and by default its precision.
        """
        targets = dict(self.targets)
        for name, replacement in candidate.targets.items():
            if name not in targets:
                raise StratawiseError(
                    f"is no target. {suggest(name, targets)}", key=f"targets.{name}"
                )
            inherited = dict(targets[name].measured)
            inherited["precision"] = replacement.precision or targets[name].precision
            targets[name] = replacement.model_copy(update=inherited)
        sections = {
            "targets": targets,
            "strata": candidate.strata or self.strata,
            "allocation": candidate.allocation or self.allocation,
            "selection": candidate.selection or self.selection,
        }
        return self.model_copy(update=sections)

    def maps_of(self, design: str | None = None) -> dict[MapId, Target]:
        """Return the maps to be made for the study's design, or for one under comparison."""
        candidate = self.compare.designs.get(design or "", Candidate())
        maps = {}
        for name, target in self.with_candidate(candidate).targets.items():
            if target.source in ("kriging", "proxy", "classes"):
                # A design shares the study's map of each target that it does not model anew.
                map_id = MapId(name, design if name in candidate.targets else None)
                maps[map_id] = self._with_default_covariates(target)
        return maps

    def _with_default_covariates(self, target: Target) -> Target:
        """Give a learnt model all of the frame's covariates, unless it names some."""
        if target.learns and target.covariates is None:
            return target.model_copy(update={"covariates": list(self.frame.covariates)})
        return target

    def maps(self) -> dict[MapId, Target]:
        """Return the maps of the study's design and of all designs under comparison."""
        maps = self.maps_of()
        for design in self.compare.designs:
            maps.update(self.maps_of(design))
        return maps

    def variable_uses(self) -> list[tuple[str, str]]:
        """Return each config key that names a frame variable, with that variable."""
        uses = [("frame.domain", self.domain_variable)]
        for name, target in self.targets.items():
            uses += _variables_of_target(target, f"targets.{name}")
        uses += self._variables_of_design()
        uses += [(f"compare.truth.{name}", truth) for name, truth in self.compare.truth.items()]
        uses += self._variables_in_formulas()
        return [(key, name) for key, name in uses if name]

    def _variables_of_design(self) -> list[tuple[str, str]]:
        """Return the variables, after their keys, that the design and the estimators name."""
        variables_or_targets = {
            "strata.by": [STRATA_LAYER] if self.strata.path else self.effective_strata.by,
            "selection.spread_over": self.selection.spread_over,
            "selection.balance": self.effective_selection.balance or [],
        }
        uses = []
        for key, names in variables_or_targets.items():
            uses += [(key, name) for name in names if name not in self.modelled]
        uses += [("selection.margins", name) for name in self.selection.margins]
        uses += [("estimation.covariates", name) for name in self.estimation.covariates]
        if isinstance(self.allocation.cost, str):
            uses.append(("allocation.cost", self.allocation.cost))
        return uses

    def _variables_in_formulas(self) -> list[tuple[str, str]]:
        """Return the variables, after their keys, that occur in conditions and trend terms."""
        formulas = [("frame.keep", self.frame.keep), ("strata.take_all", self.strata.take_all)]
        for name, target in self.targets.items():
            formulas += [(f"targets.{name}.trend", term) for term in target.trend]
        uses = []
        for key, formula in formulas:
            if formula:
                uses += [(key, name) for name in expressions.parse(formula).variables]
        return uses

    @model_validator(mode="after")
    def _check_sections_agree(self) -> Self:
        self._check_frame()
        self._check_gaps()
        self._check_targets_and_design()
        for name, candidate in self.compare.designs.items():
            try:
                self._check_candidate(candidate)
            except StratawiseError as error:
                key = f"compare.designs.{name}.{error.key}"
                raise StratawiseError(error.text, key=key) from None
        return self

    def _check_candidate(self, candidate: Candidate) -> None:
        """Check a design under comparison, which works on the frame that the study builds."""
        if candidate.strata and candidate.strata.path not in (None, self.strata.path):
            raise StratawiseError(
                "add the file to `frame.covariates`; use `by`.", key="strata.path"
            )
        self.with_candidate(candidate)._check_targets_and_design()

    def _check_frame(self) -> None:
        """Refuse a frame without a source of units, and settings that a grid cannot serve."""
        if not (self.frame.table or self.frame.boundary or self.layers):
            raise StratawiseError("needs `covariates`, a `boundary` or a `table`.", key="frame")
        if self.frame.table:
            # A list's columns are known only once it is read.
            return
        known = ["x", "y", *self.layers]
        for key, name in self.variable_uses():
            if name not in known:
                raise StratawiseError(
                    f'"{name}" is not a covariate. {suggest(name, known)}', key=key
                )
        no_take_all = "a grid has no units to take whole. Remove it."
        if self.strata.take_all:
            raise StratawiseError(no_take_all, key="strata.take_all")
        if self.allocation.take_all:
            raise StratawiseError(no_take_all, key="allocation.take_all")

    def _check_gaps(self) -> None:
        """Refuse to make up values that decide which ground an estimate speaks for."""
        for name, key in self.defining_variables.items():
            layer = self.layers.get(name)
            if layer and layer.gaps == "fill":
                layer_key = key if name == DOMAIN_LAYER else f"frame.covariates.{name}"
                raise StratawiseError(
                    f"`{key}` decides which ground the estimates speak for, so its values are "
                    "never made up. Remove `gaps: fill`.",
                    key=f"{layer_key}.gaps",
                )

    def _check_targets_and_design(self) -> None:
        """Check all that a design under comparison may replace."""
        cross_checks.check_targets(self.targets, self.frame, self.prior)
        self._check_mentions_of_targets()
        check_kinds(self.targets, self.allocation, self.selection, self.estimation, self.reporting)
        cross_checks.check_costs(self.allocation, self.effective_strata)
        cross_checks.check_estimators(self.estimation, self.selection, bool(self.modelled))
        if self.selection.method == "composite":
            cross_checks.check_composites(self.selection, self.strata, self.allocation, self.frame)
        if not self._has_limits:
            cross_checks.check_design_without_limits(self.allocation)
        cross_checks.check_waves(self.allocation, self.selection)
        if not self.modelled:
            cross_checks.check_design_without_models(self.effective_strata, self.allocation)

    def _check_mentions_of_targets(self) -> None:
        """Refuse a wrong name in those settings that are given for each target."""
        for name in self.compare.truth:
            if name not in self.targets:
                raise cross_checks.not_a_target(name, self.targets, "compare.truth")
        known = {*self.targets, *self._analytes()}
        mentions = {
            "field.analytes": list(self.field.analytes),
            "field.detection_limits": list(self.field.detection_limits),
            "reporting.thresholds": list(self.reporting.thresholds),
            "reporting.action_levels": list(self.reporting.action_levels),
            "reporting.co2e": self.reporting.co2e,
        }
        for key, names in mentions.items():
            for name in names:
                # Sealed rounds may have targets that the design has dropped, so only slips count.
                if name not in known and closest(name, self.targets):
                    raise cross_checks.not_a_target(name, self.targets, key)

    def _analytes(self) -> set[str]:
        """Return the names that targets are made from, in the design or in any round."""
        names = {DENSITY}
        for target in self.targets.values():
            names.update(target.inputs, target.companions)
        for declared in self.rounds.values():
            for derivation in declared.targets.values():
                names.update(derivation.inputs)
        return names


def _variables_of_target(target: Target, key: str) -> list[tuple[str, str | None]]:
    """Return the keys of a target that may name a frame variable, each with its value."""
    return [
        *((f"{key}.covariates", name) for name in target.covariates or []),
        (f"{key}.prediction", target.prediction),
        (f"{key}.map", target.map),
        (f"{key}.variance", target.variance),
        (f"{key}.proxy.variable", target.proxy.variable if target.proxy else None),
    ]
