"""The slice of the config that each script gets.

A script can read no other setting, so its slice says exactly when it must run again.
"""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

from pydantic import Field

from stratawise.config.choices import Allocation, Selection, Strata
from stratawise.config.derivation import Measured
from stratawise.config.inputs import Covariate, Exclusion, Prior, Shapes, UnitTable
from stratawise.config.schema import DOMAIN_LAYER, STRATA_LAYER, Config
from stratawise.config.section import Section
from stratawise.config.survey import Estimation, FieldFiles, Reporting, Round
from stratawise.config.targets import Target
from stratawise.config.trials import trials
from stratawise.errors import StratawiseError, suggest


def layer_key(name: str) -> str:
    special = {DOMAIN_LAYER: "frame.domain", STRATA_LAYER: "strata"}
    return special.get(name, f"frame.covariates.{name}")


class UsedLayer(Covariate):
    """`as_classes` is never interpolated, and one that `divides` cuts cells along its borders."""

    as_classes: bool = False
    divides: bool = False


def _used_layers(config: Config) -> dict[str, UsedLayer]:
    classes, dividing = config.class_variables, config.dividing
    return {
        name: UsedLayer(
            **one.model_dump(),
            as_classes=one.categorical or name in classes,
            divides=bool(one.column) or name in dividing,
        )
        for name, one in config.layers.items()
    }


class Sources(Section):
    """The user's files that a stage reads. `crs` is the system of those that name none."""

    crs: str | None = None
    layers: dict[str, UsedLayer] = {}
    exclude: list[Exclusion] = []
    boundary: Shapes | None = None
    table: UnitTable | None = None
    prior: Prior | None = None
    digests: dict[str, list[str]] = {}

    @property
    def paths(self) -> dict[str, str]:
        """By the config key that names each file."""
        named: dict[str, Any] = {layer_key(name): one for name, one in self.layers.items()}
        named |= {f"frame.exclude.{k}": shapes for k, shapes in enumerate(self.exclude)}
        named |= {
            "frame.boundary": self.boundary,
            "frame.table": self.table,
            "prior.path": self.prior,
        }
        return {key: source.path for key, source in named.items() if source and source.path}

    def with_paths(self, paths: Mapping[str, str]) -> "Sources":
        def moved(key: str, source: Any) -> Any:
            return source.model_copy(update={"path": paths[key]}) if key in paths else source

        return Sources(
            crs=self.crs,
            layers={name: moved(layer_key(name), one) for name, one in self.layers.items()},
            exclude=[moved(f"frame.exclude.{k}", one) for k, one in enumerate(self.exclude)],
            boundary=moved("frame.boundary", self.boundary),
            table=moved("frame.table", self.table),
            prior=moved("prior.path", self.prior),
            digests=self.digests,
        )


class Stage(Section):
    """`hints` are the fields that help to read a file, and change no result that is there."""

    hints: ClassVar[set[str]] = set()
    sources: Sources = Field(default_factory=Sources)

    @classmethod
    def of(cls, config: Config, name: str = "") -> Self:
        """`name` is that of the map, trial or round, for a stage that has one."""
        found = cls._gather(config, name)
        return cls(**{key: found[key] for key in cls.model_fields if key in found})

    @classmethod
    def _gather(cls, config: Config, name: str) -> dict[str, Any]:
        """What any stage may take from the config, by the name of its field."""
        unused = ("frame.keep", *(f"compare.truth.{target}" for target in config.compare.truth))
        return {
            "title": config.study.name,
            "seed": config.study.seed,
            "targets": config.targets,
            "domain": config.domain_variable,
            "variables": [use for use in config.variable_uses() if use[0] not in unused],
            "strata": config.strata,
            "allocation": config.allocation,
            "selection": config.drawn_as.model_copy(update={"reserves": Selection().reserves}),
            "method": config.selection.method,
            "reserves": config.selection.reserves,
            "estimation": config.estimation,
            "field": config.field,
            "declared": config.rounds.get(name, Round()),
            "reporting": config.reporting.model_copy(update={"basemap": False}),
            "confidence": config.reporting.confidence,
            "basemap": config.reporting.basemap,
            "action_levels": config.reporting.action_levels,
            **config.compare.model_dump(include={"sizes", "truth", "repeats"}),
        }


class FrameSettings(Stage):
    hints: ClassVar[set[str]] = {"tile_cells", "headers"}
    resolution: float | None = None
    keep: str | None = None
    tile_cells: int
    headers: list[str]

    @classmethod
    def _gather(cls, config: Config, name: str) -> dict[str, Any]:
        frame = config.frame
        files = {key: getattr(frame, key) for key in ("boundary", "exclude", "table")}
        return {
            "sources": Sources(crs=config.study.crs, layers=_used_layers(config), **files),
            "resolution": frame.resolution,
            "keep": frame.keep,
            "tile_cells": config.tile_cells,
            "headers": [name for _, name in config.variable_uses() if name not in config.layers],
        }


class MapSettings(Stage):
    """`key` is where the config has the target."""

    name: str
    key: str
    target: Target

    @classmethod
    def _gather(cls, config: Config, name: str) -> dict[str, Any]:
        maps = {str(one): (one, target) for one, target in config.maps().items()}
        if name not in maps:
            raise StratawiseError(f'"{name}" is no target with a model. {suggest(name, maps)}')
        one, target = maps[name]
        # These say how a target is used, and leave its map as it is.
        plain = {"precision": None, "stratum_variance": "model"}
        target = target.model_copy(update=plain | {"column": target.column or one.target})
        return {"name": one.target, "key": one.key, "target": target}


class FitSettings(MapSettings):
    hints: ClassVar[set[str]] = {"same_units"}
    same_units: dict[str, str]
    measured: dict[str, Measured] = {}
    columns: dict[str, list[str]] = {}

    @classmethod
    def _gather(cls, config: Config, name: str) -> dict[str, Any]:
        found = super()._gather(config, name)
        found["same_units"] = config.field.units
        if found["target"].given("depth", "stock", "formula"):
            found["measured"] = {name: target.measured for name, target in config.targets.items()}
            own = {name: [t.column] for name, t in config.targets.items() if t.column}
            found["columns"] = config.field.analytes | own
        if (target := found["target"]).needs_prior:
            wanted = [target.proxy.variable] if target.proxy else target.trend_variables
            layers = {name: one for name, one in _used_layers(config).items() if name in wanted}
            found["sources"] = Sources(crs=config.study.crs, layers=layers, prior=config.prior)
        return found


class DesignChoices(Stage):
    """`variables` pairs each key that names a frame variable with that variable."""

    targets: dict[str, Target]
    domain: str | None = None
    variables: list[tuple[str, str]]
    strata: Strata
    allocation: Allocation
    selection: Selection
    estimation: Estimation

    @property
    def modelled(self) -> dict[str, Target]:
        return {name: target for name, target in self.targets.items() if target.source != "none"}


class DesignSettings(DesignChoices):
    """The settings of `make_design`. It has no sources: the frame holds the ground."""


class DrawSettings(Stage):
    method: str
    seed: int
    reserves: int | float


class PlanSettings(DesignChoices, DrawSettings):
    title: str


class DesignReportSettings(PlanSettings):
    action_levels: dict[str, float] = {}
    basemap: bool


class SimulatedFieldSettings(DrawSettings):
    targets: dict[str, Target]


class RehearsalSettings(PlanSettings):
    reporting: Reporting


class RoundSettings(Stage):
    field: FieldFiles
    declared: Round
    reporting: Reporting


class SurveyReportSettings(Stage):
    basemap: bool


class TrialSettings(DesignChoices):
    """The choices are those of the design on trial."""

    design: str

    @classmethod
    def _gather(cls, config: Config, name: str) -> dict[str, Any]:
        if name not in (every := trials(config)):
            raise StratawiseError(
                f'there is no run "{name}". {suggest(name, every)}', key="compare"
            )
        own = {"design": every[name].design, "true_targets": config.targets}
        return super()._gather(every[name].config, name) | own


class RepetitionSettings(TrialSettings):
    """`true_targets` are the study's own, from whose models the populations are simulated."""

    true_targets: dict[str, Target]
    seed: int
    confidence: float
    sizes: list[int]
    truth: dict[str, str]
    repeats: int


class ComparisonSettings(Stage):
    title: str
    targets: dict[str, Target]
    confidence: float
    truth: dict[str, str]
    repeats: int
