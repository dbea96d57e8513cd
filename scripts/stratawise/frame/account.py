"""What became of every cell of a grid, or of every unit of a list."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from stratawise.errors import listing
from stratawise.hectares import SQUARE_METRES_PER_HECTARE

# A smaller share of the ground without data is within the accuracy of the areas.
_LACKING_WORTH_A_WARNING = 0.001
# A larger share without data can move a total, so the reports say so at the top.
_LACKING_WORTH_A_BANNER = 0.01


@dataclass(frozen=True)
class Account:
    """The numbers of units that were left out of the frame, by reason, and the number kept.

    A unit that is left out counts under the first reason that applies, in the order of the
    fields. A part of a cell counts as that share of one unit.
    """

    # Beyond the boundary or, if there is none, beyond most of the layers.
    outside: float = 0
    # On ground that `frame.exclude` names.
    excluded: float = 0
    # Without a value, by the name of the layer that has none.
    lacking: dict[str, float] = field(default_factory=dict)
    # Failing the condition in `frame.keep`.
    not_kept: float = 0
    kept: float = 0
    # Kept with a value from nearby, by the name of the layer whose gaps were filled.
    filled: dict[str, float] = field(default_factory=dict)

    def __add__(self, other: "Account") -> "Account":
        """Return the account of two parts of a frame. `other` must name every layer."""
        lacking = {name: self.lacking.get(name, 0) + n for name, n in other.lacking.items()}
        filled = {name: self.filled.get(name, 0) + n for name, n in other.filled.items()}
        return Account(
            outside=self.outside + other.outside,
            excluded=self.excluded + other.excluded,
            lacking=lacking,
            not_kept=self.not_kept + other.not_kept,
            kept=self.kept + other.kept,
            filled=filled,
        )

    def by_reason(self) -> dict[str, float]:
        """Return the counts under the names that the design's summary has for them."""
        counts = {"outside": self.outside, "excluded": self.excluded}
        for name, count in self.lacking.items():
            counts[f"lacks {name}"] = count
        counts["not kept"] = self.not_kept
        counts["frame"] = self.kept
        return counts

    @property
    def lacking_share(self) -> float:
        """The units that lack data, as a share of these and the kept units together."""
        lacking = sum(self.lacking.values())
        return lacking / (lacking + self.kept)

    def coverage_warning(self, cell_area: float | None, fillable: Sequence[str] = ()) -> str | None:
        """Return a warning of what the survey cannot speak for, if that is worth saying.

        `cell_area` is in square metres. It is None for a list, in which every unit matters.
        The warning offers to fill the gaps of the layers that are `fillable`.
        """
        negligible_share = _LACKING_WORTH_A_WARNING if cell_area else 0
        if self.lacking_share <= negligible_share:
            return None
        total = _amount(sum(self.lacking.values()), cell_area)
        by_layer = ", ".join(
            f"{_amount(count, cell_area)} lack {name}"
            for name, count in self.lacking.items()
            if count
        )
        population = "ground" if cell_area else "list"
        warning = (
            f"{total}, or {self.lacking_share:.1%} of the {population}, are left out for lack of "
            f"data ({by_layer}). Means and totals are for the rest alone."
        )
        keys = [f"`frame.covariates.{name}.gaps: fill`" for name in fillable if self.lacking[name]]
        if not keys:
            return warning
        return f"{warning} If they belong to the population, set {' and '.join(keys)}."

    def filling_warning(self, cell_area: float | None) -> str | None:
        """Return a warning of the gaps that were filled, if any layer has more than a trace."""
        least = _LACKING_WORTH_A_WARNING * self.kept
        amounts = [
            f"{name} on {_amount(count, cell_area)} ({count / self.kept:.1%})"
            for name, count in self.filled.items()
            if count > least
        ]
        if not amounts:
            return None
        return (
            f"Gaps were filled with the nearest value: {listing(amounts)}. They stay in the "
            "population. That biases no estimate, but the maps are less sure there."
        )

    def banner(self, cell_area: float | None, fillable: Sequence[str] = ()) -> str | None:
        """Return the coverage warning if it is grave enough for the top of the reports."""
        if self.lacking_share > _LACKING_WORTH_A_BANNER:
            return self.coverage_warning(cell_area, fillable)
        return None


def _amount(count: float, cell_area: float | None) -> str:
    """Return a count of cells as hectares to four figures, or that of a list as units."""
    if not cell_area:
        return f"{count:,.0f} units"
    hectares = float(f"{count * cell_area / SQUARE_METRES_PER_HECTARE:.4g}")
    return f"{hectares:,.10g} ha"
