"""The layout of the summary of what was read, in a survey's summary and in a model's record."""

from stratawise.records.record import Record


class AnalyteReading(Record):
    """One analyte's results in one file or sheet, with what the file states of them.

    The figures are in `unit`, after any conversion. A non-detect counts as its limit in them.
    """

    file: str
    analyte: str
    results: int
    non_detects: int
    stated_unit: str | None
    unit: str | None
    basis: str | None
    depth: str | None
    least: float
    median: float
    largest: float

    @property
    def unit_in_words(self) -> str:
        """The unit of the figures, with the file's own if that is another."""
        if not self.stated_unit:
            return f"{self.unit} (assumed)" if self.unit else "no unit"
        if self.unit in (None, self.stated_unit):
            return self.stated_unit
        return f"{self.unit} (from {self.stated_unit})"

    @property
    def basis_in_words(self) -> str | None:
        """What the file says that the samples were weighed as, if it does."""
        return f"given by {self.basis} weight" if self.basis else None
