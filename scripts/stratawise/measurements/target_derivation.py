"""Which analytes the targets are made from, and in which units these are wanted."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from stratawise.config.derivation import DENSITY, Measured, Stock
from stratawise.errors import StratawiseError
from stratawise.files.conversion import factor
from stratawise.measurements.headings import Layer
from stratawise.measurements.stated_units import Conversions

# The unit of each part of a stock. With these, concentration x density x centimetres is in t/ha.
STOCK_UNITS = {"concentration": "%", "density": "g/cm3", "stones": "%", "dry_mass": "g"}
# A light core holds the mass of the densest only further down. So the crew cores this many times
# as deep, which is 50 cm for 30, as in VM0042's example.
_DEPTH_WITH_MARGIN = 5 / 3
_DENSITY_NAMES = ["bd", "bulk density", "dry bulk density"]


@dataclass(frozen=True)
class TargetDerivation:
    """How the `targets` come from analytes, which are what the files report.

    With `to_bedrock`, a core that ends early has no soil below it.
    """

    targets: Mapping[str, Measured]
    to_bedrock: bool = False

    def only(self, name: str) -> "TargetDerivation":
        """Return the derivation of one target, with all that it is made from or weighted by."""
        names = [name]
        if not self.targets[name].stock:
            # The first stock gives the mass of soil.
            names += list(self._stocks)[:1]
        # The list grows as it is gone through, so the inputs of inputs are added too.
        for needed in names:
            for input_name in self.targets[needed].inputs:
                if input_name in self.targets and input_name not in names:
                    names.append(input_name)
        targets = {needed: self.targets[needed] for needed in names}
        return TargetDerivation(targets, self.to_bedrock)

    @cached_property
    def _stocks(self) -> dict[str, Stock]:
        return {name: target.stock for name, target in self.targets.items() if target.stock}

    @cached_property
    def at_densest(self) -> list[str]:
        """The stocks whose soil mass follows from the results."""
        return [name for name, stock in self._stocks.items() if stock.soil_mass == "densest"]

    @cached_property
    def derived(self) -> list[str]:
        """The targets that are made from layers or from other analytes."""
        return [name for name, target in self.targets.items() if target.depth or target.inputs]

    @cached_property
    def soil(self) -> Stock | None:
        """What gives the mass of soil, by which the layers of a concentration are weighted.

        That is the first stock, or else a bulk density. It is None if no target has layers.
        """
        if self._stocks:
            return next(iter(self._stocks.values()))
        if not any(target.depth for target in self.targets.values()):
            return None
        densities = [name for name in self.targets if name.casefold() in _DENSITY_NAMES]
        density = densities[0] if densities else DENSITY
        return Stock(concentration="", density=density, density_of="fine_earth")

    @cached_property
    def parts(self) -> dict[str, str]:
        """The part that each analyte has in a stock or in `soil`, as a key of `STOCK_UNITS`."""
        stocks = list(self._stocks.values())
        if self.soil:
            stocks.append(self.soil)
        parts = {}
        for stock in stocks:
            for part in STOCK_UNITS:
                analyte = getattr(stock, part)
                if analyte:
                    parts[analyte] = part
        return parts

    @cached_property
    def analytes(self) -> dict[str, str | None]:
        """All that is read from files, each with the unit in which it is wanted, if any."""
        names = []
        for name, target in self.targets.items():
            names += target.inputs or [name]
        names += self.parts
        computed = {name for name, target in self.targets.items() if target.inputs}
        return {name: self.unit(name) for name in names if name not in computed}

    @cached_property
    def needed_analytes(self) -> list[str]:
        """The analytes, without a density that would only weight the layers if it were there."""
        inputs = {part for name, target in self.targets.items() for part in target.inputs or [name]}
        return [name for name in self.analytes if name in inputs]

    def unit(self, name: str) -> str | None:
        """Return the unit of a target or analyte: the declared one, or that of its part."""
        declared = self.targets[name].unit if name in self.targets else None
        return declared or STOCK_UNITS.get(self.parts.get(name, ""))

    def names_of(self, analyte: str, mapped: Mapping[str, list[str]]) -> list[str]:
        """Return the names that a file may have for an analyte, with the `mapped` ones first."""
        names = [*mapped.get(analyte, []), analyte]
        if analyte == DENSITY:
            names += _DENSITY_NAMES
        # A sensor's file often calls its readings what the lab calls its assays.
        of_sensors = {
            name.casefold()
            for other in self._sensor_analytes - {analyte}
            for name in mapped.get(other, [])
        }
        return [name for name in names if name.casefold() not in of_sensors]

    @cached_property
    def _sensor_analytes(self) -> set[str]:
        """The analytes that the readings of sensors are, or are made from."""
        analytes = set()
        for target in self.targets.values():
            if target.sensor and target.sensor.analyte in self.targets:
                name = target.sensor.analyte
                analytes.update(self.targets[name].inputs or [name])
        return analytes

    def conversions(self) -> Conversions:
        """Return a fresh record of conversions into the analytes' units."""
        # A density shows its unit by its size, but nothing tells % from g/kg.
        concentrations = {name for name, part in self.parts.items() if part == "concentration"}
        declared = {name for name, target in self.targets.items() if target.unit}
        return Conversions(dict(self.analytes), must_state_unit=concentrations - declared)

    def scale(self, name: str, unit: str) -> float:
        """Return the factor from the unit of a target or an analyte to one that a stock needs."""
        given_unit = self.unit(name) or unit
        scale = factor(given_unit, unit)
        if scale:
            return float(scale)
        # Stones may be in a per cent by volume, which no factor turns into one by mass.
        if self.parts.get(name) == "stones" and "%" in given_unit:
            return 1.0
        raise StratawiseError(
            f"a stock needs {name} in a unit like {unit}, and {given_unit} cannot be converted "
            "into that.",
            key=f"targets.{name}.unit",
        )

    def check(self) -> None:
        """Refuse, before the fieldwork, units from which a stock could not be made after it."""
        for name, part in self.parts.items():
            if any(name in target.inputs for target in self.targets.values()):
                self.scale(name, STOCK_UNITS[part])
        for name in self._stocks:
            self.scale(name, "t/ha")

    @property
    def planned_layers(self) -> list[Layer]:
        """The layers to sample: the targets' depths, cut at every depth that any of them names."""
        target_depths = [target.depth for target in self.targets.values() if target.depth]
        for name in self.at_densest:
            bottom = (self.targets[name].depth or [0])[-1]
            if not any(depths[0] <= bottom < depths[-1] for depths in target_depths):
                target_depths.append([bottom, float(round(bottom * _DEPTH_WITH_MARGIN))])
        cuts = sorted({depth for depths in target_depths for depth in depths})
        layers = []
        for top, bottom in pairwise(cuts):
            if any(depths[0] <= top and bottom <= depths[-1] for depths in target_depths):
                layers.append((top, bottom))
        return layers
