"""The whole config, and the checks that span its sections."""

from dataclasses import dataclass
from typing import Annotated, Self

from pydantic import Field, model_validator

from stratawise import expressions
from stratawise.config.choices import Allocation, Candidate, Compare, Selection, Strata
from stratawise.config.derivation import DENSITY, check_derivations
from stratawise.config.inputs import Covariate, Frame, Prior
from stratawise.config.section import Name, Section, Whole
from stratawise.config.survey import Estimation, FieldFiles, Reporting, Round
from stratawise.config.targets import Target
from stratawise.errors import StratawiseError, closest, suggest

# Frame variables that hold the layers of `frame.domain` and `strata.path`.
DOMAIN_LAYER, STRATA_LAYER = "domain_layer", "strata_layer"
# A tile's job then needs well under a gigabyte, and outweighs its own start.
_TILE_CELLS = 2**20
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
        """Its name in files."""
        return f"{self.target}@{self.design}" if self.design else self.target

    @property
    def key(self) -> str:
        return (f"compare.designs.{self.design}." if self.design else "") + f"targets.{self.target}"


class General(Section):
    """The study as a whole."""

    name: str = "Survey"
    """Title of the reports."""
    crs: str | None = None
    """Coordinate system, such as `EPSG:28992`. Default: the frame's, or plain local metres."""
    seed: Whole = 1
    """Seed of the selection. The design does not depend on it."""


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
        return {name: target for name, target in self.targets.items() if target.source != "none"}

    @property
    def layers(self) -> dict[str, Covariate]:
        """Every file that gives the frame a variable."""
        layers = dict(self.frame.covariates)
        if isinstance(self.frame.domain, Covariate):
            layers[DOMAIN_LAYER] = self.frame.domain.model_copy(update={"categorical": True})
        if self.strata.path:
            source = self.strata.model_dump(include={"path", "column", "layer"})
            layers[STRATA_LAYER] = Covariate(**source, categorical=True)
        return layers

    @property
    def dividing(self) -> set[str]:
        """The variables whose classes are domains, given strata or margins, in any design."""
        every = [self.strata, *(one.strata for one in self.compare.designs.values() if one.strata)]
        given = [name for strata in every if strata.method == "given" for name in strata.by]
        selections = [self.selection, *(one.selection for one in self.compare.designs.values())]
        margins = [name for one in selections if one for name in one.margins]
        return {STRATA_LAYER, self.domain_variable or DOMAIN_LAYER, *given, *margins}

    @property
    def class_variables(self) -> set[str]:
        """Those, and the variables that a formula takes for classes."""
        formulas = [term for target in self.maps().values() for term in target.trend]
        formulas += filter(None, [self.frame.keep, *self.reporting.subareas.values()])
        return self.dividing | {
            name for text in formulas for name in expressions.parse(text).classes
        }

    @property
    def drawn_as(self) -> Selection:
        """The selection, with the covariates filled in where a balanced one has nothing else."""
        own = self.selection
        if own.method != "balanced" or own.balance is not None or self.modelled:
            return own
        names = [*self.frame.covariates, *self.strata.by]
        unused = {
            *own.margins,
            self.domain_variable,
            *self.strata.by * (self.strata.method == "given"),
        }
        return own.model_copy(
            update={"balance": [n for n in dict.fromkeys(names) if n not in unused]}
        )

    @property
    def tile_cells(self) -> int:
        """Kriging from a local neighbourhood takes several times as long for each cell."""
        local = any(target.nearest for target in self.targets.values())
        return self.frame.tile_cells or (_TILE_CELLS // 4 if local else _TILE_CELLS)

    @property
    def domain_variable(self) -> str | None:
        domain = self.frame.domain
        return DOMAIN_LAYER if isinstance(domain, Covariate) else domain

    @property
    def is_sized(self) -> bool:
        """Whether anything sets the sample size; an adopted sample needs nothing to."""
        limited = any(target.precision for target in self.targets.values())
        return limited or bool(
            self.allocation.n or self.allocation.budget or self.selection.composites
        )

    def require_size(self) -> None:
        if not self.is_sized:
            raise StratawiseError(NO_SIZE, key="allocation.n")

    def with_candidate(self, candidate: Candidate) -> "Config":
        """The study with the parts that a design under comparison replaces."""
        parts = {key: getattr(candidate, key) for key in ("strata", "allocation", "selection")}
        update = {key: part for key, part in parts.items() if part}
        targets = dict(self.targets)
        for name, target in candidate.targets.items():
            if name not in targets:
                raise StratawiseError(
                    f"is no target. {suggest(name, targets)}", key=f"targets.{name}"
                )
            kept = {"precision": target.precision or targets[name].precision}
            targets[name] = target.model_copy(update=kept | dict(targets[name].measured))
        return self.model_copy(update=update | {"targets": targets})

    def maps_of(self, design: str | None = None) -> dict[MapId, Target]:
        """The maps to be made for the study's own design, or for one under comparison."""
        candidate = self.compare.designs.get(design or "", Candidate())
        return {
            MapId(name, design if name in candidate.targets else None): self._with_covariates(
                target
            )
            for name, target in self.with_candidate(candidate).targets.items()
            if target.source in ("kriging", "proxy")
        }

    def _with_covariates(self, target: Target) -> Target:
        if target.learns and target.covariates is None:
            return target.model_copy(update={"covariates": list(self.frame.covariates)})
        return target

    def maps(self) -> dict[MapId, Target]:
        every = [self.maps_of(design) for design in (None, *self.compare.designs)]
        return {one: target for maps in every for one, target in maps.items()}

    def variable_uses(self) -> list[tuple[str, str]]:
        """Each config key that names a frame variable, with that variable."""
        formulas = [("frame.keep", self.frame.keep), ("strata.take_all", self.strata.take_all)]
        uses = [("frame.domain", self.domain_variable)]
        for name, target in self.targets.items():
            formulas += [(f"targets.{name}.trend", term) for term in target.trend]
            uses += [(f"targets.{name}.covariates", one) for one in target.covariates or ()]
            uses += [
                (f"targets.{name}.prediction", target.prediction),
                (f"targets.{name}.variance", target.variance),
                (f"targets.{name}.proxy.variable", target.proxy.variable if target.proxy else None),
            ]
        for key, names in (
            ("strata.by", [STRATA_LAYER] if self.strata.path else self.strata.by),
            ("selection.spread_over", self.selection.spread_over),
            ("selection.balance", self.drawn_as.balance or []),
        ):
            uses += [(key, name) for name in names if name not in self.modelled]
        uses += [("selection.margins", name) for name in self.selection.margins]
        uses += [("estimation.covariates", name) for name in self.estimation.covariates]
        if isinstance(self.allocation.cost, str):
            uses.append(("allocation.cost", self.allocation.cost))
        uses += [(f"compare.truth.{name}", truth) for name, truth in self.compare.truth.items()]
        for key, formula in formulas:
            if formula:
                uses += [(key, name) for name in expressions.parse(formula).variables]
        return [(key, name) for key, name in uses if name]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._check_frame()
        self._check_targets()
        self.check_design()
        for name, candidate in self.compare.designs.items():
            try:
                if candidate.strata and candidate.strata.path not in (None, self.strata.path):
                    raise StratawiseError(
                        "add the file to `frame.covariates`; use `by`.", key="strata.path"
                    )
                self.with_candidate(candidate)._check_targets()
                self.with_candidate(candidate).check_design()
            except StratawiseError as error:
                raise StratawiseError(
                    error.text, key=f"compare.designs.{name}.{error.key}"
                ) from None
        return self

    def _check_frame(self) -> None:
        if not (self.frame.table or self.frame.boundary or self.layers):
            raise StratawiseError("needs `covariates`, a `boundary` or a `table`.", key="frame")
        if self.frame.table:
            return
        known = ["x", "y", *self.layers]
        for key, name in self.variable_uses():
            if name not in known:
                raise StratawiseError(
                    f'"{name}" is not a covariate. {suggest(name, known)}', key=key
                )
        for key in ("strata", "allocation"):
            if getattr(self, key).take_all:
                raise StratawiseError(
                    "a grid has no units to take whole. Remove it.", key=f"{key}.take_all"
                )

    def _check_targets(self) -> None:
        if len({name.casefold() for name in self.targets}) < len(self.targets):
            raise StratawiseError(
                "two names differ only in letter case. Rename one.", key="targets"
            )
        for name, target in self.targets.items():
            if name.casefold() in ("site_id", "status", "x", "y", "stratum", "role", "remarks"):
                raise StratawiseError(
                    "that name is reserved. Choose another.", key=f"targets.{name}"
                )
            if (
                target.learns
                and target.covariates is None
                and self.frame.table
                and not self.frame.covariates
            ):
                raise StratawiseError(
                    "name the list's columns that it may use, or `[]` for none.",
                    key=f"targets.{name}.covariates",
                )
            if target.needs_prior and not self.prior:
                raise StratawiseError(
                    "its model is fitted to earlier measurements. Add `prior`, "
                    "or name the frame variable that predicts it in `prediction`.",
                    key=f"targets.{name}",
                )
            if target.precision and target.precision.domains and not self.frame.domain:
                raise StratawiseError(
                    "needs `frame.domain`.", key=f"targets.{name}.precision.domains"
                )
        check_derivations(self.targets, "targets")
        every = [
            *self.targets.values(),
            *(t for one in self.rounds.values() for t in one.targets.values()),
        ]
        inputs = {DENSITY, *(name for target in every for name in target.inputs)}
        for key, names in (
            ("compare.truth", self.compare.truth),
            ("field.analytes", self.field.analytes),
            ("field.detection_limits", self.field.detection_limits),
            ("reporting.thresholds", self.reporting.thresholds),
            ("reporting.action_levels", self.reporting.action_levels),
        ):
            # Sealed rounds may have targets that today's design has dropped; only slips count.
            for name in (
                set(names) - set(self.targets) - (set() if key == "compare.truth" else inputs)
            ):
                if key == "compare.truth" or closest(name, self.targets):
                    hint = suggest(name, self.targets)
                    raise StratawiseError(f'"{name}" is not a target. {hint}', key=key)

    def check_design(self) -> None:
        strata, allocation, selection = self.strata, self.allocation, self.selection
        if isinstance(allocation.cost, dict) and strata.method not in ("given", "cross", "none"):
            raise StratawiseError(
                "costs by stratum need strata that are known beforehand. Name a frame variable "
                "that holds each unit's cost instead.",
                key="allocation.cost",
            )
        if self.estimation.variance == "local" and selection.method not in (
            "local_pivotal",
            "balanced",
        ):
            raise StratawiseError(
                "the local variance understates the error of a sample that "
                "is not spread. Use `classical`, or `selection: {method: local_pivotal}`.",
                key="estimation.variance",
            )
        assisted = self.estimation.estimator == "regression"
        if self.estimation.covariates and not assisted:
            raise StratawiseError("needs `estimator: regression`.", key="estimation.covariates")
        if assisted and (
            selection.method == "composite" or not (self.modelled or self.estimation.covariates)
        ):
            raise StratawiseError(
                "needs a modelled target or `covariates`, and sites that are not bulked.",
                key="estimation.estimator",
            )
        if selection.method == "composite":
            if not strata.equal_area or strata.count == "auto" or self.frame.domain:
                raise StratawiseError(
                    "composites need `strata: {method: geographic, "
                    "equal_area: true, count: N}` and no domains.",
                    key="selection.method",
                )
            if allocation.method not in ("equal", "bethel") or strata.take_all:
                raise StratawiseError(
                    "composites need `equal`, and no take-all.", key="allocation.method"
                )
            if selection.composites and allocation.given("n", "budget", "assurance"):
                raise StratawiseError(
                    "`allocation` sets the size too. Keep one.", key="selection.composites"
                )
        if not any(target.precision for target in self.targets.values()):
            for key in ["assurance"] * bool(allocation.assurance) + ["waves"] * (
                allocation.waves > 1
            ):
                raise StratawiseError("needs a target with a `precision`.", key=f"allocation.{key}")
        if selection.composites and allocation.waves > 1:
            raise StratawiseError(
                "with two waves the results set it. Remove it.", key="selection.composites"
            )
        if self.modelled:
            return
        if strata.method in ("optimal", "bounds", "atomic", "cum_root_f", "kmeans") and (
            not strata.by
        ):
            raise StratawiseError(
                f"`{strata.method}` needs a modelled target, or variables in "
                "`by`. With neither, use `geographic`, `given` or `none`.",
                key="strata.method",
            )
        if allocation.method in ("neyman", "cost") and not strata.by:
            raise StratawiseError(
                f"`{allocation.method}` needs a modelled target, or a numeric "
                "variable in `strata.by` to stand in for it. Else use `proportional`.",
                key="allocation.method",
            )
