"""The disclosure that a ledger entry revises an earlier estimate of its round."""

from stratawise.records.record import Record


def _printed(figure: float | None) -> str:
    return "not given" if figure is None else f"{figure:.6g}"


def _listed(clauses: list[str], most: int) -> str:
    """Return so many clauses, which may hold commas, and how many more there are."""
    rest = [f"and {len(clauses) - most} more"] if len(clauses) > most else []
    return "; ".join(clauses[:most] + rest)


class RevisedFigure(Record):
    """A figure for the whole area, before and after. `new` is None if it is no longer given."""

    target: str
    statistic: str
    old: float | None
    new: float | None

    @property
    def in_words(self) -> str:
        """The figure with both its values."""
        name = self.statistic.replace("_", " ").replace("co2e", "in t CO2e")
        return f"the {name} of {self.target} was {_printed(self.old)} and is {_printed(self.new)}"


class Revision(Record):
    """An `entry` that `replaces` another, for the `results` that changed or for other `causes`."""

    round: str
    entry: int
    date: str
    replaces: int
    figures: list[RevisedFigure]
    results: list[str]
    causes: list[str]
    amendment: str | None

    def in_words(self, most: int = 8) -> str:
        """Return the disclosure, with so many figures and results at most."""
        figures = _listed([figure.in_words for figure in self.figures], most)
        text = (
            f"Round {self.round} was revised on {self.date}. Entry {self.entry} replaces entry "
            f"{self.replaces}: {figures or 'the main figures are the same'}. What changed: "
            f"{_listed([*self.causes, *self.results], most)}."
        )
        return f"{text} The reason given: {self.amendment}" if self.amendment else text
