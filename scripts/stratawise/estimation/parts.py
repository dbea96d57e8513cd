"""The parts of an area that get estimates of their own."""

from dataclasses import dataclass

from stratawise.config.targets import WHOLE_AREA


@dataclass(frozen=True)
class Part:
    name: str
    kind: str = "domain"

    def __str__(self) -> str:
        """As the column `domain` of the estimates has it."""
        return self.name if self.kind == "domain" else f"{self.kind}:{self.name}"

    @classmethod
    def parse(cls, text: str) -> "Part":
        kind, _, name = text.partition(":")
        return cls(name, kind) if name and kind in ("stratum", "subarea") else cls(text)


WHOLE = Part(WHOLE_AREA)
