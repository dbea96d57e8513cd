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

# With these, concentration x density x centimetres is in t/ha.
STOCK_UNITS = {"concentration": "%", "density": "g/cm3", "stones": "%", "dry_mass": "g"}
_DENSITY_NAMES = ["bd", "bulk density", "dry bulk density"]


@dataclass(frozen=True)
class TargetDerivation:
    """With `to_bedrock`, a core that ends early has no soil below it."""

    targets: Mapping[str, Measured]
    to_bedrock: bool = False

    def only(self, name: str) -> "TargetDerivation":
        """For one target, with all that it is made from or weighted by."""
        names = [name, *(n for n, target in self.targets.items() if target.stock)][
            : 1 if self.targets[name].stock else 2
        ]
        for one in names:
            names += [n for n in self.targets[one].inputs if n in self.targets and n not in names]
        return TargetDerivation({one: self.targets[one] for one in names}, self.to_bedrock)

    @cached_property
    def derived(self) -> list[str]:
        return [name for name, target in self.targets.items() if target.depth or target.inputs]

    @cached_property
    def soil(self) -> Stock | None:
        """What gives the mass of soil, by which the layers of a concentration are weighted."""
        stocks = [target.stock for target in self.targets.values() if target.stock]
        if stocks or not any(target.depth for target in self.targets.values()):
            return next(iter(stocks), None)
        named = [name for name in self.targets if name.casefold() in _DENSITY_NAMES]
        return Stock(concentration="", density=[*named, DENSITY][0], density_of="fine_earth")

    @cached_property
    def parts(self) -> dict[str, str]:
        """The part that each analyte has in a stock, by its key there."""
        stocks = filter(None, [*(target.stock for target in self.targets.values()), self.soil])
        return {
            getattr(one, key): key for one in stocks for key in STOCK_UNITS if getattr(one, key)
        }

    @cached_property
    def analytes(self) -> dict[str, str | None]:
        """All that is read from files."""
        names = [name for own, target in self.targets.items() for name in target.inputs or [own]]
        made = {name for name, target in self.targets.items() if target.inputs}
        return {name: self.unit(name) for name in [*names, *self.parts] if name not in made}

    def unit(self, name: str) -> str | None:
        own = self.targets[name].unit if name in self.targets else None
        return own or STOCK_UNITS.get(self.parts.get(name, ""))

    def names_of(self, analyte: str, mapped: Mapping[str, list[str]]) -> list[str]:
        return [*mapped.get(analyte, []), analyte, *(_DENSITY_NAMES if analyte == DENSITY else [])]

    def conversions(self) -> Conversions:
        """A density shows its unit by its size, but nothing tells % from g/kg."""
        unsure = {name for name, part in self.parts.items() if part == "concentration"}
        declared = {name for name, target in self.targets.items() if target.unit}
        return Conversions(dict(self.analytes), unsure - declared)

    def scale(self, name: str, unit: str) -> float:
        """From a target's or an analyte's own unit to this one."""
        own = self.unit(name) or unit
        found = factor(own, unit) or (self.parts.get(name) == "stones" and "%" in own)
        if not found:
            raise StratawiseError(
                f"a stock needs {name} in a unit like {unit}, and {own} cannot be converted into "
                "that.",
                key=f"targets.{name}.unit",
            )
        return float(found)

    def check(self) -> None:
        """Refuse before the fieldwork what would fail after it."""
        for name, part in self.parts.items():
            if any(name in target.inputs for target in self.targets.values()):
                self.scale(name, STOCK_UNITS[part])
        for name in (name for name, target in self.targets.items() if target.stock):
            self.scale(name, "t/ha")

    @property
    def planned_layers(self) -> list[Layer]:
        spans = [target.depth for target in self.targets.values() if target.depth]
        cuts = sorted({depth for span in spans for depth in span})
        return [(a, b) for a, b in pairwise(cuts) if any(s[0] <= a and b <= s[-1] for s in spans)]
