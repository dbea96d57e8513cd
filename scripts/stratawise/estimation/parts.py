"""The parts of an area that get estimates of their own."""

from dataclasses import dataclass

from stratawise.config.precision import WHOLE_AREA


@dataclass(frozen=True)
class Part:
    """A part of the area. Its `kind` is "domain", "subarea" or "stratum"."""

    name: str
    kind: str = "domain"

    def __str__(self) -> str:
        """Return the part as the column `domain` of the estimates spells it."""
        if self.kind == "domain":
            return self.name
        return f"{self.kind}:{self.name}"

    @classmethod
    def parse(cls, text: str) -> "Part":
        """Return the part that a cell of the column `domain` stands for."""
        kind, _, name = text.partition(":")
        if name and kind in ("stratum", "subarea"):
            return cls(name, kind)
        return cls(text)


WHOLE = Part(WHOLE_AREA)
