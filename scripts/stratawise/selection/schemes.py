"""What follows from each method of selection."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Scheme:
    """A `spread` sample keeps its sites apart. A `bulked` one mixes the k-th site of every
    stratum into the k-th lab sample. A `balanced` one is drawn over all strata at once.
    """

    name: str
    with_replacement: bool = False
    spread: bool = False
    bulked: bool = False
    balanced: bool = False

    def is_finite(self, continuous: bool) -> bool:
        """Whether the finite population correction applies. Ground has endless points."""
        return not (continuous or self.with_replacement)


SCHEMES = {
    scheme.name: scheme
    for scheme in (
        Scheme("local_pivotal", spread=True),
        Scheme("balanced", spread=True, balanced=True),
        Scheme("random"),
        Scheme("random_with_replacement", with_replacement=True),
        Scheme("composite", with_replacement=True, bulked=True),
    )
}
