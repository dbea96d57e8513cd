"""What `stratawise verify` found."""

from dataclasses import dataclass, field

from stratawise.errors import StratawiseError


@dataclass
class VerificationReport:
    """The trail holds if there are no `problems`. `head` is the hash of the ledger's last entry."""

    confirmed: list[str] = field(default_factory=list)
    problems: list[StratawiseError] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    head: str | None = None
