"""What became of every cell or unit."""

from dataclasses import dataclass, field

# Below the first, the loss is within the accuracy of the areas; the second can move a total.
_LACKING_WORTH_A_WARNING, _LACKING_WORTH_A_BANNER = 0.001, 0.01


@dataclass(frozen=True)
class Account:
    """Each unit that is left out counts under the first of these reasons that applies.

    A part of a cell counts as that share of one.
    """

    outside: float = 0
    excluded: float = 0
    lacking: dict[str, float] = field(default_factory=dict)
    not_kept: float = 0
    kept: float = 0

    def __add__(self, other: "Account") -> "Account":
        lacking = {name: self.lacking.get(name, 0) + n for name, n in other.lacking.items()}
        counts = {k: n + vars(other)[k] for k, n in vars(self).items() if k != "lacking"}
        return Account(lacking=lacking, **counts)

    def by_reason(self) -> dict[str, float]:
        """As the design's summary words it."""
        lacking = {f"lacks {name}": count for name, count in self.lacking.items()}
        rest = {"not kept": self.not_kept, "frame": self.kept}
        return {"outside": self.outside, "excluded": self.excluded} | lacking | rest

    @property
    def lacking_share(self) -> float:
        return sum(self.lacking.values()) / (sum(self.lacking.values()) + self.kept)

    def coverage_warning(self, cell_area: float | None) -> str | None:
        """What the survey cannot speak for, if it is worth saying. A list has no cells."""
        if self.lacking_share <= (_LACKING_WORTH_A_WARNING if cell_area else 0):
            return None

        def amount(count: float) -> str:
            return (
                f"{float(f'{count * cell_area / 1e4:.4g}'):,.10g} ha"
                if cell_area
                else f"{count:,.0f} units"
            )

        counts = ", ".join(f"{amount(n)} lack {name}" for name, n in self.lacking.items() if n)
        return (
            f"{amount(sum(self.lacking.values()))}, or {self.lacking_share:.1%} of the "
            f"{'ground' if cell_area else 'list'}, are left out for lack of data ({counts}). "
            "Means and totals are for the rest alone."
        )

    def banner(self, cell_area: float | None) -> str | None:
        return (
            self.coverage_warning(cell_area)
            if self.lacking_share > _LACKING_WORTH_A_BANNER
            else None
        )
