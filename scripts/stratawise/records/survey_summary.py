"""The layout of the `summary.json` of a round or of the rehearsal."""

from pathlib import Path
from typing import Literal, Self

from stratawise.files.atomic import read_json
from stratawise.records.analyte_reading import AnalyteReading
from stratawise.records.disclosure import Revision
from stratawise.records.entries import EstimateEntry, ExtensionEntry, SealEntry
from stratawise.records.field_facts import FieldFacts
from stratawise.records.manifest import Manifest, PromisedLimit
from stratawise.records.record import Digest, Record, StoredSettings


class AchievedLimit(PromisedLimit):
    """A limit of the plan, beside the error that the survey `achieved` in the limit's form."""

    achieved: dict[str, float | None]
    kept: bool


class Outlook(Record):
    """The sites that a further wave would take, and whether the plan has a rule for that wave.

    Where results decided the size of a wave, `skewness` has that of each target's mean.
    """

    further_sites: int = 0
    planned: bool = False
    # Whether the wave is due although the limits seem met.
    too_calm: bool = False
    skewness: dict[str, float | None] = {}


class Verdict(Record):
    """Where a target's mean in a part of the area lies against its action `level`.

    The limits are one-sided. If neither side is shown, `more_sites` would probably show one.
    """

    target: str
    domain: str
    level: float
    verdict: Literal["below", "above", "not shown"]
    confidence: float
    mean: float
    se: float | None
    lower_limit: float | None
    upper_limit: float | None
    more_sites: int | None
    too_skewed: bool


class ClaimSettings(Record):
    """The chance with which a claimed change is exceeded, and the domain that is the control."""

    exceedance: float | None = None
    control: str | None = None
    # The control's stratum that stands for each of the project's.
    control_strata: dict[str, str] = {}


class SamplingPeriod(Record):
    """The `date` that figures per year take for a round, and the span of its files' dates."""

    date: str | None = None
    first: str | None = None
    last: str | None = None


class SeriesMean(Record):
    """A linked round's mean as it is compared. Its `ground` is "all", "project" or "control"."""

    round: str
    date: str | None
    target: str
    ground: str
    mean: float
    lower: float | None
    upper: float | None


class TrueMeans(Record):
    """The true `means` of a rehearsal. Unless `exact`, they rest on so many simulated `units`."""

    means: dict[str, float | None]
    exact: bool
    units: int


class SurveySummary(Record):
    """A survey in figures. Keys with a default may be absent."""

    round: str
    simulated: bool
    provisional: bool
    selection: str
    # Whether the finite population correction applies.
    finite: bool
    crs: str | None
    # The unit of each target.
    units: dict[str, str | None]
    confidence: float
    # How many sites have each status.
    statuses: dict[str, int]
    reserves_used: int
    # What was done about strata with one result or none.
    rules_applied: list[str]
    non_detects: int
    replicates: int
    # What was read of each analyte in each file.
    readings: list[AnalyteReading] = []
    # The rows that were set aside as quality control.
    quality_control: list[str]
    warnings: list[str]
    promises: list[AchievedLimit]
    outlook: Outlook = Outlook.model_construct()
    verdicts: list[Verdict] = []
    reporting: ClaimSettings = ClaimSettings.model_construct()
    plan: Manifest
    # The rows of `strata.csv`.
    strata: list[dict[str, bool | int | float | str | None]]
    # A round's ledger entries, and the name of the round that its change is given since.
    entry: EstimateEntry | None = None
    seal: SealEntry | None = None
    wave_seals: list[ExtensionEntry] = []
    since: str | None = None
    # The time since that round, and the means of all linked rounds.
    years: float | None = None
    series: list[SeriesMean] = []
    # For each target whose control is weighted by its own areas, why it is.
    unmatched_controls: dict[str, str] = {}
    # Those of this round, and of the earlier ones that it rests on.
    revisions: list[Revision] = []
    # How each target was derived, and the mass that `soil_mass: densest` came to.
    derivations: dict[str, StoredSettings] = {}
    soil_masses: dict[str, float] = {}
    period: SamplingPeriod = SamplingPeriod.model_construct()
    # Without the sites' dates, which `observations.csv` has.
    facts: FieldFacts = FieldFacts.model_construct()
    # The rehearsal's truth.
    truth: TrueMeans | None = None
    # The digest of each table that was written with this summary, by its role.
    tables: dict[str, Digest] = {}

    @classmethod
    def read(cls, path: Path) -> Self:
        """Return the summary that is stored in this JSON file."""
        return cls.model_validate(read_json(path))
