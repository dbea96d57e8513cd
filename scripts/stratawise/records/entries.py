"""The layout of each kind of line in `ledger.jsonl`."""

from typing import Literal

from pydantic import Field

from stratawise.config.survey import FieldFiles, Reporting, Round
from stratawise.records.method_names import MethodNames
from stratawise.records.record import Digest, Record, StoredSettings


class Entry(Record):
    """What every line has. `hash` covers all other keys, and so the `previous` line too."""

    number: int = Field(alias="entry")
    time: str
    event: str
    round: str
    previous: Digest | None
    hash: Digest

    @property
    def date(self) -> str:
        """The day on which the entry was made, in UTC."""
        return self.time.partition("T")[0]


class SealEntry(Entry):
    """The sealing of a round. `plan` is the digest of its `plan.json`."""

    event: Literal["seal"] = "seal"
    format_version: int
    origin: str
    fingerprint: Digest
    draw_key: Digest
    seed: int | None
    methods: MethodNames | None = None
    plan: Digest


class ExtensionEntry(Entry):
    """The sealing of a round's later wave. `plan` is the digest of the wave's `plan.json`."""

    event: Literal["extend"] = "extend"
    wave: int
    sites: int
    seed: int
    planned: bool
    after_entry: int
    methods: MethodNames | None = None
    plan: Digest


class EstimateTerms(Record):
    """What an estimate rests on, besides the plan."""

    format_version: int = 1
    # The config's sections `field`, `rounds.NAME` and `reporting`, with all their defaults.
    field: StoredSettings
    declared: StoredSettings
    reporting: StoredSettings
    # How many of the round's waves count.
    waves: int = 1
    # The field files, by their names within the field folder.
    files: dict[str, Digest]
    # Files that speak of no site. They may be another client's, so the archive lacks them.
    unread_files: dict[str, Digest] = {}
    # The version of the reader that made the measurements of those files.
    reader: int = 1
    # The entry of the earlier round that the change is given since.
    since: int | None
    # From the third linked round on, the entries of all earlier ones, from the first.
    series: list[int] = []
    methods: MethodNames | None = None

    @property
    def cited(self) -> list[int]:
        """The entries of all earlier rounds that the estimate rests on."""
        if self.since is None:
            return []
        return self.series or [self.since]

    def field_settings(self) -> FieldFiles:
        """Return how the field files were read."""
        return FieldFiles(**self.field)

    def declarations(self) -> Round:
        """Return what the user declared of the round."""
        return Round(**self.declared)

    def reporting_settings(self) -> Reporting:
        """Return what was to be reported."""
        return Reporting(**self.reporting)


class RecordedConversion(Record):
    """A change of unit that the reader applied to an analyte in one file."""

    file: str
    analyte: str
    from_unit: str = Field(alias="from")
    to_unit: str = Field(alias="to")
    factor: float


class EstimateEntry(EstimateTerms, Entry):
    """An estimate of a round. Its digests name files in the round's archive."""

    event: Literal["estimate"] = "estimate"
    # An earlier entry whose figures this one keeps, and only adds rows to.
    extends: int | None = None
    # All that was read from the field files. Format 1 lacks it.
    measurements: Digest | None = None
    # The table that the estimators took. Formats 1 and 2 lack it.
    site_results: Digest | None = None
    estimates: Digest
    conversions: list[RecordedConversion] = []
    # Files that lay in the archive though no entry named them.
    unaccounted: list[Digest] = []
    software: dict[str, str]

    def archived_digests(self) -> set[Digest]:
        """Return the digests of all files in the archive that this entry accounts for."""
        tables = {self.measurements, self.site_results, self.estimates}
        return {digest for digest in tables if digest} | {*self.unaccounted, *self.files.values()}


class RestorationEntry(Entry):
    """The making again of damaged `files` of a field pack. The archive keeps the `replaced`."""

    event: Literal["restore"] = "restore"
    files: dict[str, Digest]
    replaced: dict[str, Digest]
    software: dict[str, str]
    wave: int = 1


ENTRY_OF_EVENT: dict[str, type[Entry]] = {
    "seal": SealEntry,
    "extend": ExtensionEntry,
    "estimate": EstimateEntry,
    "restore": RestorationEntry,
}
