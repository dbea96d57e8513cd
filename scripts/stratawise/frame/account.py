"""What became of every cell or unit."""

from dataclasses import dataclass, field

_LACKING_WORTH_A_WARNING = 0.001


@dataclass(frozen=True)
class Account:
    """Each unit that is left out counts under the first of these reasons that applies."""

    outside: int = 0
    excluded: int = 0
    lacking: dict[str, int] = field(default_factory=dict)
    not_kept: int = 0
    kept: int = 0

    def __add__(self, other: "Account") -> "Account":
        lacking = {name: self.lacking.get(name, 0) + n for name, n in other.lacking.items()}
        counts = {k: n + vars(other)[k] for k, n in vars(self).items() if k != "lacking"}
        return Account(lacking=lacking, **counts)

    def by_reason(self) -> dict[str, int]:
        """As the design's summary words it."""
        lacking = {f"lacks {name}": count for name, count in self.lacking.items()}
        rest = {"not kept": self.not_kept, "frame": self.kept}
        return {"outside": self.outside, "excluded": self.excluded} | lacking | rest

    def warnings(self, is_list: bool) -> list[str]:
        lacking = sum(self.lacking.values())
        share = lacking / (lacking + self.kept)
        if not lacking or (share <= _LACKING_WORTH_A_WARNING and not is_list):
            return []
        counts = ", ".join(f"{n:,} lack {name}" for name, n in self.lacking.items() if n)
        return [
            f"frame: {share:.1%} of the units are left out for lack of data ({counts}). "
            "The survey says nothing about them."
        ]
