"""From the units of a ratio's two parts to the ratio's own."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Self

from stratawise.config.derivation import Measured
from stratawise.files.conversion import parse
from stratawise.records.analyte_reading import AnalyteReading


@dataclass(frozen=True)
class RatioUnits:
    """The unit that a ratio is `wanted` in, and those that its parts were read in, where known."""

    wanted: str | None
    numerator: str | None
    divisor: str | None

    @classmethod
    def of(
        cls, ratio: Measured, targets: Mapping[str, Measured], readings: Iterable[AnalyteReading]
    ) -> Self:
        """Return the units of a ratio, whose parts were read from files or are derived targets."""
        units = {name: target.unit for name, target in targets.items()}
        units |= {reading.analyte: reading.unit for reading in readings if reading.unit}
        numerator, divisor = ratio.companions
        return cls(ratio.unit, units.get(numerator), units.get(divisor))

    @property
    def factor(self) -> float | None:
        """What turns the parts' quotient into the wanted unit, or None if that is not known."""
        if not (self.wanted and self.numerator and self.divisor):
            return None
        wanted, numerator, divisor = map(parse, (self.wanted, self.numerator, self.divisor))
        if not (wanted and numerator and divisor):
            return None
        above = Counter([numerator.kind[0], divisor.kind[1], wanted.kind[1]])
        below = Counter([numerator.kind[1], divisor.kind[0], wanted.kind[0]])
        # A simple unit has an empty denominator.
        del above[""], below[""]
        if above != below:
            return None
        # Twelve figures drop the rounding errors of the sizes.
        return float(f"{numerator.size / divisor.size / wanted.size:.12g}")

    @property
    def quotient(self) -> str:
        """The parts' units, in words."""
        return f"{self.numerator or 'no unit'} over {self.divisor or 'no unit'}"
