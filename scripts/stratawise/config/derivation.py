"""Settings that make a target's value at a site from layers and from other analytes."""

import re
import unicodedata
from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from stratawise import expressions
from stratawise.config.section import Count, Formula, Number, Positive, Section, Share
from stratawise.errors import StratawiseError

# The keys that give a target an estimator of its own.
KINDS = ("ratio", "classes", "sensor")
# This stands between a target and one of its classes. No target's name can hold it.
_CLASS_SEPARATOR = ":"
# The analyte that weighs the layers of a concentration, if no stock names a density.
DENSITY = "bulk_density"
# For each kind of density, the measure of the share of stones that goes with it.
_STONES_BY_FOR_DENSITY = {"fine_earth": "volume", "whole_soil": "mass"}
# In a formula these stand for the depths of each layer.
_LAYER_VARIABLES = ("top", "bottom")
# A unit that holds hectares, square metres or acres.
_AREA_IN_UNIT = r"(?i)ha|m[2²]|m\^?-2|m⁻²|ac"


def _check_depths_increase(depths: list[float]) -> list[float]:
    if len(depths) < 2 or any(top >= bottom for top, bottom in pairwise(depths)):
        raise ValueError("give the top and the bottom in centimetres, such as [0, 30].")
    return depths


Depths = Annotated[list[Number], AfterValidator(_check_depths_increase)]


class Stock(Section):
    """A stock per area, from a concentration and the mass of fine earth."""

    concentration: str
    """The analyte, as a share of the dry fine earth's mass."""
    density: str | None = None
    """The analyte that holds the bulk density."""
    density_of: Literal["fine_earth", "whole_soil"] | None = None
    """Whether that density is without the stones, or with them."""
    stones: str | None = None
    """The analyte that holds the share of stones. Default: there are none."""
    stones_by: Literal["volume", "mass"] | None = None
    """`volume` goes with the density of the fine earth, and `mass` with that of the whole soil."""
    dry_mass: str | None = None
    """Instead of a density: the analyte that holds the dry fine earth in a layer of the core."""
    diameter: Positive | None = None
    """Inner diameter of the corer, in centimetres."""
    cores: Count = 1
    """How many cores were bulked into that `dry_mass`."""
    soil_mass: Positive | Literal["densest"] | None = None
    """Take the stock in this much fine earth, in t/ha, instead of down to a fixed depth. `densest`:
    in the most that any core of the linked rounds has within `depth`."""
    interpolation: Literal["linear", "spline", "natural"] = "linear"
    """How the stock at `soil_mass` is found between the layers. `spline` is monotone, and `natural`
    is the natural cubic spline."""

    @model_validator(mode="after")
    def _check_mass_of_soil(self) -> Self:
        if self.dry_mass or self.diameter:
            self._check_mass_from_cores()
        else:
            self._check_mass_from_density()
        if self.given("cores") and not self.dry_mass:
            raise ValueError("`cores` needs `dry_mass` and `diameter`.")
        if self.given("interpolation") and not self.soil_mass:
            raise ValueError("`interpolation` needs `soil_mass`.")
        return self

    def _check_mass_from_cores(self) -> None:
        density_keys = self.given("density", "density_of", "stones", "stones_by")
        if not (self.dry_mass and self.diameter) or density_keys:
            raise ValueError(
                "`dry_mass` and `diameter` go together, and need no density or stones."
            )

    def _check_mass_from_density(self) -> None:
        if not (self.density and self.density_of):
            raise ValueError(
                "give `density` with `density_of: fine_earth` or `whole_soil`; or `dry_mass` and "
                "`diameter`."
            )
        if bool(self.stones) != bool(self.stones_by):
            raise ValueError("give `stones` together with `stones_by: volume` or `mass`.")
        matching = _STONES_BY_FOR_DENSITY[self.density_of]
        if self.stones_by not in (None, matching):
            raise ValueError(
                f"the density of the {self.density_of.replace('_', ' ')} goes with stones by "
                f"{matching}. With stones by {self.stones_by} the stock would be wrong: ask the "
                "lab which it gave."
            )


class Derivation(Section):
    """How a target's value at a site comes from what was measured there."""

    depth: Depths | None = None
    """Top and bottom in centimetres. Depths in between are the layers to be sampled: `[0, 10, 30]`.
    """
    stock: Stock | None = None
    """Derive it as a stock."""
    formula: Formula | None = None
    """Derive it from other targets or analytes, such as `soc / nitrogen`."""

    @model_validator(mode="after")
    def _check_derivation(self) -> Self:
        if self.stock and self.formula:
            raise ValueError("give `stock` or `formula`, not both.")
        if self.stock and not (self.depth or self.stock.soil_mass):
            raise ValueError("a stock needs `depth`, such as [0, 30], or `stock.soil_mass`.")
        if self.stock and self.stock.soil_mass == "densest" and not self.depth:
            raise ValueError("`soil_mass: densest` needs `depth`, such as [0, 30].")
        if self.formula and not self.inputs:
            raise ValueError("`formula` names no analyte.")
        if self.is_by_layer and not self.depth:
            raise ValueError("a formula with `top` or `bottom` needs `depth`.")
        return self

    @property
    def _formula_variables(self) -> list[str]:
        return expressions.parse(self.formula).variables if self.formula else []

    @property
    def is_by_layer(self) -> bool:
        """Whether its formula uses `top` or `bottom`, and so is worked out for each layer."""
        return any(name in _LAYER_VARIABLES for name in self._formula_variables)

    @property
    def inputs(self) -> list[str]:
        """The targets and analytes that it is made from; none if it is measured itself."""
        stock = self.stock
        if stock:
            analytes = [stock.concentration, stock.density, stock.stones, stock.dry_mass]
            return [name for name in analytes if name]
        return [name for name in self._formula_variables if name not in _LAYER_VARIABLES]


class Sensor(Section):
    """A cheap measurement at every site, which the lab's assays at a few of them correct."""

    short_form: ClassVar[str | None] = "analyte"

    analyte: str
    """The analyte or target that holds the sensor's predictions. They may be biased."""
    correlation: Share | None = None
    """Expected between the sensor and the lab, within strata. Only the design needs it."""
    assay_cost: Positive | None = None
    """What an assay adds to a site's `allocation.cost`. Only the design needs it."""

    @property
    def unexplained(self) -> float:
        """The share of the variance within strata that the sensor is expected to miss."""
        return 1 - (self.correlation or 0) ** 2


class Measured(Derivation):
    """What a plan fixes of a target's measurement."""

    unit: str | None = None
    """Unit of measurement. One that ends in /m2, /ha or /km2 makes the target a density."""
    ratio: Annotated[list[str], Field(min_length=2, max_length=2)] | None = None
    """Estimate the total of one analyte or target over that of another: `[harvest, cropped_area]`.
    """
    classes: list[str] | dict[str, str] | None = None
    """The labels that its results are: `[forest, loss]`. With a `map` of bare numbers, the label of
    each: `{1: forest, 2: loss}`."""
    map: str | None = None
    """Frame variable that holds a map of those classes, whose accuracy is to be estimated."""
    sensor: Sensor | None = None
    """Measure it with a sensor at every site, and in the lab at only some."""

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        derivation_keys = self.given(*Derivation.model_fields)
        if self.ratio and derivation_keys:
            raise ValueError(
                f"`{derivation_keys[0]}` does not go with `ratio`. Make the two parts targets, and "
                "give it to them."
            )
        kinds = self.given(*KINDS)
        if len(kinds) > 1:
            raise ValueError(f"give `{kinds[0]}` or `{kinds[1]}`, not both.")
        if self.classes is not None:
            self._check_classes()
        elif self.map:
            raise ValueError("`map` needs `classes`. A map of numbers belongs in `prediction`.")
        return self

    def _check_classes(self) -> None:
        keys = self.given("unit", *Derivation.model_fields)
        if keys:
            raise ValueError(f"`{keys[0]}` does not go with `classes`. Remove it.")
        distinct = {_plain_label(label) for label in self.labels} - {""}
        if len(distinct) < max(len(self.labels), 2):
            raise ValueError("`classes` needs two labels or more, which differ in more than case.")

    @property
    def labels(self) -> list[str]:
        """Its classes. If they have codes, in the order of those, since JSON may reorder keys."""
        if isinstance(self.classes, dict):
            codes = sorted(self.classes, key=lambda code: (len(code), code))
            return list(dict.fromkeys(self.classes[code] for code in codes))
        return self.classes or []

    def label_of(self, text: str) -> str | None:
        """Return the class that a label or a code names in any letter case, if it names one."""
        spellings = {label: label for label in self.labels}
        if isinstance(self.classes, dict):
            spellings |= self.classes
        by_plain = {_plain_label(spelling): label for spelling, label in spellings.items()}
        return by_plain.get(_plain_label(text))

    @property
    def kind(self) -> str | None:
        """The key that gives it an estimator of its own, or None if it is a plain mean."""
        return next(iter(self.given(*KINDS)), None)

    @property
    def companions(self) -> list[str]:
        """The targets and analytes whose values at the sites its estimator needs."""
        return [self.sensor.analyte] if self.sensor else self.ratio or []


def _plain_label(text: str) -> str:
    """Return a label without its letter case, and without the gaps between its words."""
    folded = unicodedata.normalize("NFKC", text).casefold()
    spaced = re.sub(r"[\s_]+", " ", folded).strip()
    # A table's program may write the code 1 as 1.0.
    spaced = re.sub(r"^(-?\d+)[.,]0$", r"\1", spaced)
    # Beside a digit, a hyphen or a gap may tell two codes apart.
    return re.sub(r"(?<=[^\W\d])[ -]+(?=[^\W\d])", "", spaced)


def share_name(target: str, label: str) -> str:
    """Return the name of the variable that is 1 in a target's class, whose mean is its share."""
    return f"{target}{_CLASS_SEPARATOR}{label}"


def is_share(name: str) -> bool:
    """Return whether a name is that of a class's share."""
    return _CLASS_SEPARATOR in name


def target_of(name: str) -> str:
    """Return the target that a name stands for: itself, or the one whose class's share it is."""
    return name.partition(_CLASS_SEPARATOR)[0]


def class_of(share: str) -> str:
    """Return the class whose share has this name."""
    return share.partition(_CLASS_SEPARATOR)[2]


def kinds_of(targets: Mapping[str, Measured]) -> list[str]:
    """Return those keys of any of the targets that call for methods of their own."""
    return sorted({key for target in targets.values() for key in target.given(*KINDS, "map")})


def as_read(targets: Mapping[str, Measured]) -> dict[str, Measured]:
    """Return all that has a value at a site: the targets bar ratios, and their companions."""
    read = {name: target for name, target in targets.items() if not target.ratio}
    for target in targets.values():
        for name in target.companions:
            read.setdefault(name, Measured())
    return read


def check_derivations(targets: Mapping[str, Measured], key: str) -> None:
    """Refuse targets that cannot be derived as they say. `key` is where the config has them."""
    for name, target in targets.items():
        _check_sources_are_plain(target, targets, f"{key}.{name}")
        if target.stock and not re.search(_AREA_IN_UNIT, target.unit or ""):
            raise StratawiseError(
                "a stock needs a unit per area, such as t/ha.", key=f"{key}.{name}.unit"
            )
        if _sums_layers(target):
            _check_inputs_have_layers(target, targets, f"{key}.{name}")
    _check_no_cycle(targets, key)


def _check_sources_are_plain(target: Measured, targets: Mapping[str, Measured], key: str) -> None:
    """Refuse a target that is made from one which has no plain value at every site."""
    for name in (*target.inputs, *target.companions):
        if name in targets and targets[name].kind:
            raise StratawiseError(
                f"{name} has `{targets[name].kind}`, and so no number at every site to make "
                "a target from. Name an analyte, under a name that no such target has.",
                key=key,
            )


def _sums_layers(target: Measured) -> bool:
    """Return whether a target makes one value for a site from its inputs in each layer."""
    return target.stock is not None or target.is_by_layer


def _check_inputs_have_layers(target: Measured, targets: Mapping[str, Measured], key: str) -> None:
    """Refuse an input that is itself a derived target with one value for all layers."""
    for name in target.inputs:
        is_derived = name in targets and bool(targets[name].inputs)
        if is_derived and _sums_layers(targets[name]):
            raise StratawiseError(f"{name} has no value for each layer. Name an analyte.", key=key)


def _check_no_cycle(targets: Mapping[str, Measured], key: str) -> None:
    """Refuse a target that is made from itself, directly or through others."""
    try:
        TopologicalSorter({name: target.inputs for name, target in targets.items()}).prepare()
    except CycleError as error:
        cycle = error.args[1]
        raise StratawiseError(
            f"is made from itself ({' from '.join(cycle)}). Give the lab's analyte another name.",
            key=f"{key}.{cycle[0]}",
        ) from None
