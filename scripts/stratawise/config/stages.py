"""The slice of the config that each script gets.

A script can read no other setting, so its slice says exactly when it must run again.
"""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self, TypeVar

from pydantic import Field

from stratawise.config.choices import Allocation, Selection, Strata
from stratawise.config.derivation import Measured, as_read, kinds_of
from stratawise.config.inputs import Boundary, Covariate, Exclusion, Prior, Shapes, UnitTable
from stratawise.config.schema import DOMAIN_LAYER, STRATA_LAYER, Config
from stratawise.config.section import Section
from stratawise.config.survey import Estimation, FieldFiles, Reporting, Round
from stratawise.config.targets import Target, modelled_among
from stratawise.config.trials import trials
from stratawise.errors import StratawiseError, listing, suggest

_Source = TypeVar("_Source", bound=Section | None)


def layer_key(name: str) -> str:
    """Return the config key that names the file behind this layer of the frame."""
    special_keys = {DOMAIN_LAYER: "frame.domain", STRATA_LAYER: "strata"}
    return special_keys.get(name, f"frame.covariates.{name}")


class UsedLayer(Covariate):
    """A layer of the frame, with what the study's use of it implies for reading it."""

    as_classes: bool = False
    """Whether its values are taken for classes, which are never interpolated."""
    divides: bool = False
    """Whether it cuts cells along the borders of its classes."""
    defines: bool = False
    """Whether it says what the population or its domains are, so that its gaps stay gaps."""


def _used_layers(config: Config) -> dict[str, UsedLayer]:
    class_variables = config.class_variables
    dividing_variables = config.dividing_variables
    layers = {}
    for name, layer in config.layers.items():
        layers[name] = UsedLayer(
            **layer.model_dump(),
            as_classes=bool(layer.categorical) or name in class_variables,
            divides=bool(layer.column) or name in dividing_variables,
            defines=name in config.defining_variables,
        )
    return layers


class Sources(Section):
    """The user's files that a stage reads."""

    crs: str | None = None
    """The coordinate system of those files that name none."""
    layers: dict[str, UsedLayer] = {}
    exclude: list[Exclusion] = []
    boundary: Boundary | None = None
    table: UnitTable | None = None
    prior: Prior | None = None
    digests: dict[str, list[str]] = {}
    """The digests of the files' content, by the same keys as `paths`."""

    @property
    def paths(self) -> dict[str, list[str]]:
        """The files' paths, by the config key that names them."""
        sources: dict[str, Shapes | UnitTable | Prior | None] = {}
        for name, layer in self.layers.items():
            sources[layer_key(name)] = layer
        for number, exclusion in enumerate(self.exclude):
            sources[f"frame.exclude.{number}"] = exclusion
        sources["frame.boundary"] = self.boundary
        sources["frame.table"] = self.table
        sources["prior.path"] = self.prior
        paths = {}
        for key, source in sources.items():
            if source and source.path:
                paths[key] = [source.path] if isinstance(source.path, str) else source.path
        return paths

    def with_paths(self, paths: Mapping[str, Sequence[str]]) -> "Sources":
        """Return the same sources with other paths, for the config keys that `paths` has."""

        def moved(key: str, source: _Source) -> _Source:
            if source is None or key not in paths:
                return source
            files = list(paths[key])
            if len(files) > 1 and isinstance(source, UnitTable):
                text = f"names {len(files)} files ({listing(files)}), but takes one. Name it alone."
                raise StratawiseError(text, key=key)
            return source.model_copy(update={"path": files if len(files) > 1 else files[0]})

        layers = {name: moved(layer_key(name), layer) for name, layer in self.layers.items()}
        exclusions = [
            moved(f"frame.exclude.{number}", exclusion)
            for number, exclusion in enumerate(self.exclude)
        ]
        return Sources(
            crs=self.crs,
            layers=layers,
            exclude=exclusions,
            boundary=moved("frame.boundary", self.boundary),
            table=moved("frame.table", self.table),
            prior=moved("prior.path", self.prior),
            digests=self.digests,
        )


class Stage(Section):
    """The settings of one script. A subclass declares the fields that it takes from the config."""

    # The fields that help to read a file but change no result, and so count in no digest.
    hints: ClassVar[set[str]] = set()
    sources: Sources = Field(default_factory=Sources)

    @classmethod
    def of(cls, config: Config, name: str = "") -> Self:
        """Take this stage's settings from the config.

        `name` is that of the map, trial or round, for a stage that has one.
        """
        available = cls._available_fields(config, name)
        return cls(**{key: available[key] for key in cls.model_fields if key in available})

    @classmethod
    def _available_fields(cls, config: Config, name: str) -> dict[str, Any]:
        """Return what any stage may take from the config, by the name of its field."""
        # The frame has already applied its condition, and only comparisons read the true values.
        unread_keys = [f"compare.truth.{target}" for target in config.compare.truth]
        unread_keys.append("frame.keep")
        variables = [
            (key, variable) for key, variable in config.variable_uses() if key not in unread_keys
        ]
        # `reserves` and `basemap` are fields of their own, and are reset in their sections. So a
        # change to one of them reruns only the stages that use it.
        selection = config.effective_selection.model_copy(update={"reserves": Selection().reserves})
        reporting = config.reporting.model_copy(update={"basemap": False})
        return {
            "title": config.study.name,
            "client": config.study.client,
            "author": config.study.author,
            "reviewer": config.study.reviewer,
            "seed": config.study.seed,
            "targets": config.targets,
            "domain": config.domain_variable,
            "variables": variables,
            "strata": config.effective_strata,
            "allocation": config.allocation,
            "selection": selection,
            "method": config.selection.method,
            "kinds": kinds_of(config.targets),
            "reserves": config.selection.reserves,
            "estimation": config.estimation,
            "field": config.field,
            "declared": config.rounds.get(name, Round()),
            "reporting": reporting,
            "confidence": config.reporting.confidence,
            "basemap": config.reporting.basemap,
            "action_levels": config.reporting.action_levels,
            "sizes": config.compare.sizes,
            "truth": config.compare.truth,
            "repeats": config.compare.repeats,
        }


class FrameSettings(Stage):
    """The settings for building the frame."""

    hints: ClassVar[set[str]] = {"tile_cells", "headers"}
    resolution: float | None = None
    keep: str | None = None
    tile_cells: int
    headers: list[str]
    """The variables that the config uses and no layer gives, which a list must have as columns."""

    @classmethod
    def _available_fields(cls, config: Config, name: str) -> dict[str, Any]:
        frame = config.frame
        sources = Sources(
            crs=config.study.crs,
            layers=_used_layers(config),
            boundary=frame.boundary,
            exclude=frame.exclude,
            table=frame.table,
        )
        variables = [variable for _, variable in config.variable_uses()]
        return {
            "sources": sources,
            "resolution": frame.resolution,
            "keep": frame.keep,
            "tile_cells": config.tile_cells,
            "headers": [variable for variable in variables if variable not in config.layers],
        }


class MapSettings(Stage):
    """The settings for predicting one target's map, and for writing it."""

    name: str
    key: str
    """Where the config has the target."""
    target: Target

    @classmethod
    def _available_fields(cls, config: Config, name: str) -> dict[str, Any]:
        targets = config.maps()
        map_ids = {str(map_id): map_id for map_id in targets}
        if name not in map_ids:
            raise StratawiseError(f'"{name}" is no target with a model. {suggest(name, map_ids)}')
        map_id = map_ids[name]
        target = targets[map_id]
        # The first two say how a map is used, and leave the map as it is. With a column, a target
        # still counts as kriged once its precision is gone.
        map_only = {
            "precision": None,
            "stratum_variance": "model",
            "column": target.column or map_id.target,
        }
        return {
            "name": map_id.target,
            "key": map_id.key,
            "target": target.model_copy(update=map_only),
        }


class FitSettings(MapSettings):
    """The settings for fitting one target's model to the prior."""

    hints: ClassVar[set[str]] = {"same_units"}
    same_units: dict[str, str]
    """Spellings that mean the same unit."""
    measured: dict[str, Measured] = {}
    """If this target is derived from layers or analytes: how each target is measured."""
    columns: dict[str, list[str]] = {}
    """For such a target: the other headers that each target or analyte may have."""

    @classmethod
    def _available_fields(cls, config: Config, name: str) -> dict[str, Any]:
        fields = super()._available_fields(config, name)
        target: Target = fields["target"]
        fields["same_units"] = config.field.units
        if target.given("depth", "stock", "formula", "ratio"):
            measured = {name: other.measured for name, other in config.targets.items()}
            fields["measured"] = as_read(measured)
            fields["columns"] = _headers_in_prior(config)
        if target.needs_prior:
            fields["sources"] = _sources_of_fit(config, target)
        return fields


def _headers_in_prior(config: Config) -> dict[str, list[str]]:
    """Return the lab's names for each analyte, or in their place a target's `column`."""
    headers = dict(config.field.analytes)
    for name, target in config.targets.items():
        if target.column:
            headers[name] = [target.column]
    return headers


def _sources_of_fit(config: Config, target: Target) -> Sources:
    """Return the prior, and the layers that are read at its points for this target."""
    variables = [target.proxy.variable] if target.proxy else target.trend_variables
    if target.map:
        variables = [target.map]
    layers = {name: layer for name, layer in _used_layers(config).items() if name in variables}
    return Sources(crs=config.study.crs, layers=layers, prior=config.prior)


class DesignChoices(Stage):
    """The choices that make a design, which several stages share."""

    targets: dict[str, Target]
    domain: str | None = None
    variables: list[tuple[str, str]]
    """Each config key that names a frame variable, with that variable."""
    strata: Strata
    allocation: Allocation
    selection: Selection
    estimation: Estimation

    @property
    def modelled(self) -> dict[str, Target]:
        """The targets of which the design knows something."""
        return modelled_among(self.targets)


class DesignSettings(DesignChoices):
    """The settings of `make_design`. It has no sources: the frame holds the ground."""


class DrawSettings(Stage):
    """The settings for drawing the sample."""

    method: str
    seed: int
    kinds: list[str] = []
    """The keys of the targets that call for methods of their own, such as `map`."""
    reserves: int | float


class PlanSettings(DesignChoices, DrawSettings):
    """The settings for making a plan of a design and its sample."""

    title: str


class DesignReportSettings(PlanSettings):
    """The settings for the design report."""

    action_levels: dict[str, float] = {}
    basemap: bool


class SimulatedFieldSettings(DrawSettings):
    """The settings for simulating a rehearsal's fieldwork."""

    targets: dict[str, Target]


class RehearsalSettings(PlanSettings):
    """The settings for estimating from a rehearsal."""

    reporting: Reporting


class RoundSettings(Stage):
    """The settings for estimating from a sealed round, beside those that its plan fixes."""

    field: FieldFiles
    declared: Round
    reporting: Reporting


class SurveyReportSettings(Stage):
    """The settings for the survey report."""

    basemap: bool
    client: str | None = None
    author: str | None = None
    reviewer: str | None = None


class TrialSettings(DesignChoices):
    """The settings for one trial of a comparison. The choices are those of the design on trial."""

    design: str

    @classmethod
    def _available_fields(cls, config: Config, name: str) -> dict[str, Any]:
        trials_by_name = trials(config)
        if name not in trials_by_name:
            raise StratawiseError(
                f'there is no run "{name}". {suggest(name, trials_by_name)}', key="compare"
            )
        trial = trials_by_name[name]
        fields = super()._available_fields(trial.config, name)
        fields["design"] = trial.design
        fields["true_targets"] = config.targets
        return fields


class RepetitionSettings(TrialSettings):
    """The settings for drawing a trial's sample again and again."""

    true_targets: dict[str, Target]
    """The study's targets, from whose models the populations are simulated."""
    seed: int
    confidence: float
    sizes: list[int]
    truth: dict[str, str]
    repeats: int


class ComparisonSettings(Stage):
    """The settings for the report of a comparison."""

    title: str
    targets: dict[str, Target]
    confidence: float
    truth: dict[str, str]
    repeats: int
