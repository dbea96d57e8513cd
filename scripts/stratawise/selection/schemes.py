"""What follows from each method of selection."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Scheme:
    """The properties of a method of selection that the draw and the estimators depend on."""

    name: str
    # A unit may be drawn more than once.
    with_replacement: bool = False
    # The sample keeps its sites apart.
    spread: bool = False
    # The k-th site of every stratum is mixed into the k-th lab sample.
    bulked: bool = False
    # The sample is drawn over all strata at once, by the local cube method.
    balanced: bool = False

    def is_finite(self, continuous: bool) -> bool:
        """Return whether the finite population correction applies. Ground has endless points."""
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
