"""The layout of `plan.json`, which says what a round's plan fixed before any result was known."""

from typing import Literal

from stratawise.records.class_labels import ClassNames
from stratawise.records.method_names import MethodNames
from stratawise.records.record import Digest, Record, StoredSettings


class SecondWaveRule(Record):
    """The version of the rule that sizes a second wave, and the chance that was asked for."""

    rule: int
    chance: float


class StoredProtocol(Record):
    """The targets with their limits, the settings of the estimators, and the way of selection."""

    targets: dict[str, StoredSettings]
    estimation: StoredSettings
    selection: str
    second_wave: SecondWaveRule | None = None


class PromisedLimit(Record):
    """A precision limit on a target's mean in a domain, with what the design expected of it.

    The variance was expected to fall as the number of sites to the power `decay`.
    """

    target: str
    domain: str
    limit: StoredSettings
    mean: float | None = None
    se: float | None = None
    cv: float | None = None
    margin: float | None = None
    difference: float | None = None
    change: float | None = None
    met: bool | None = None
    binding: bool | None = None
    chance: float | None = None
    decay: float = 1.0
    # The sites in the domain that the figures are for. Formats 1 and 2 lack them.
    sites: int | None = None


class PromisedPrior(Record):
    """The moments of the prior's values that a target's model was fitted to."""

    mean: float
    sd: float
    skewness: float


class PromisedTarget(Record):
    """What the design expected of a target in the whole area. Only the `prior` is used again."""

    prior: PromisedPrior | None = None


class PromisedWaves(Record):
    """What the design expected of two waves, and the chance that the second is sized for."""

    expected_n: int
    range: list[int]
    chance_of_second: float
    second_sized_for: float


class Promise(Record):
    """The precision that the design expected. An adopted sample has None in each field."""

    limits: list[PromisedLimit] | None
    targets: dict[str, PromisedTarget] | None
    chance: float | None
    waves: PromisedWaves | None = None


class WaveTerms(Record):
    """All that decides the sites of a later wave.

    `n` has its sites in each stratum, and `used` the reserves that earlier waves had taken.
    It followed the estimate in the ledger entry `after_entry`, and was `planned` if the plan's own
    rule sized it. A `revisited` wave is the copy of an earlier round's.
    """

    number: int
    seed: int
    n: list[int]
    reserves: int | float = 0
    used: list[str] = []
    planned: bool
    after_entry: int = 0
    revisited: bool = False


class Manifest(Record):
    """A plan's facts. Keys with a default are absent from earlier formats or until sealing."""

    format_version: int
    study: str
    round: str
    origin: Literal["drawn", "adopted"]
    # None for an adopted sample.
    seed: int | None
    # The digest of the whole design, and that of the part which enters the random stream.
    fingerprint: Digest
    draw_key: Digest
    # A number for each stratum, or a share of its sites.
    reserves: int | float
    protocol: StoredProtocol
    # Those that suit the sample, with the one in force first.
    variance_estimators: list[str]
    methods: MethodNames | None = None
    geometry: StoredSettings
    stratification: StoredSettings
    allocation: str | None
    spread_over: list[str]
    balance: list[str] = []
    margins: list[str] = []
    promise: Promise
    # The round whose sites these are.
    revisits: str | None
    warnings: list[str]
    # The warnings that the sites may lie in the wrong place, for the crew.
    position_doubts: list[str] = []
    # The warning that much of the area was left out for lack of data.
    lack: str | None = None
    # What the rasters' legends call the domains and the strata.
    class_names: ClassNames = ClassNames()
    software: dict[str, str]
    # The user's files that the design was made from, and the other files in the plan's folder.
    inputs: dict[str, Digest] = {}
    files: dict[str, Digest] = {}
    # In the manifest of a later wave, its terms.
    wave: WaveTerms | None = None
    # In a survey's summary, the terms of all later waves that its estimates rest on.
    waves: list[WaveTerms] = []
