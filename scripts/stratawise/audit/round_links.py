"""Which rounds make a series: those whose changes lead back to the same first round."""

from collections.abc import Mapping

from stratawise.audit.ledger import Ledger
from stratawise.records.entries import EstimateEntry


def linked_rounds(name: str, since: Mapping[str, str | None]) -> list[str]:
    """Return the rounds that come before one in its series, from the first on.

    `since` has all rounds in the order of their sealing, each with the one that its change is given
    since. A round comes after that one, even if it was sealed first.
    """
    seal_number = {other: number for number, other in enumerate(since)}
    first_round = {}
    rank = {}
    for other in since:
        chain = [other]
        while since[chain[-1]] in since.keys() - set(chain):
            chain.append(str(since[chain[-1]]))
        first_round[other] = chain[-1]
        rank[other] = (max(seal_number[link] for link in chain), len(chain))
    same_series = [other for other in since if first_round[other] == first_round[name]]
    return sorted(
        (other for other in same_series if rank[other] < rank[name]), key=rank.__getitem__
    )


def series_before(
    ledger: Ledger, name: str, baseline: int, before_entry: int | None = None
) -> list[EstimateEntry]:
    """Return the estimates in force of the rounds that come before one in its series.

    `baseline` is the entry that its change is given since. With `before_entry`, the ledger is taken
    as it was then.
    """
    in_force = {}
    for entry in ledger.estimates():
        if before_entry is None or entry.number < before_entry:
            in_force[entry.round] = entry
    since: dict[str, str | None] = {}
    for seal in ledger.seals():
        if seal.round in in_force:
            cited = in_force[seal.round].since
            since[seal.round] = None if cited is None else ledger.estimate(cited).round
        if seal.round == name:
            since[name] = ledger.estimate(baseline).round
    return [in_force[other] for other in linked_rounds(name, since)]
