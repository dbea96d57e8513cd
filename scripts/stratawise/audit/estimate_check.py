"""Check that recorded estimates follow from the archived table of results, by their methods.

Nothing here reads a field file, save through the frozen code of format 1.
"""

import pandas as pd

from stratawise import FORMAT_VERSION
from stratawise.analysis.estimate_tables import estimates_table
from stratawise.audit.agreement import estimates_disagreement, with_recorded_figures
from stratawise.audit.format1.recomputation import RecordedRound
from stratawise.audit.linked_estimates import LinkedEstimates
from stratawise.audit.recorded_estimate import RecordedEstimate
from stratawise.audit.round_links import series_before
from stratawise.audit.site_table_check import check_site_results
from stratawise.errors import StratawiseError
from stratawise.methods.catalogue import ROLES_OF_THE_ESTIMATE

# The first format whose entries name their methods and archive the estimators' table.
_FORMAT_WITH_METHODS = 3


def check_estimate(recorded: RecordedEstimate) -> None:
    """Stop unless an entry's estimates are those that its archive and its methods give."""
    number = recorded.entry.number
    _check_format(recorded)
    if recorded.entry.format_version == 1:
        computed = _computed_as_format_1(recorded)
    else:
        _check_methods(recorded)
        _check_series(recorded)
        check_site_results(recorded)
        computed = _computed(recorded)
    disagreement = estimates_disagreement(recorded.estimates, computed)
    if disagreement:
        raise StratawiseError(f"when entry {number} is computed again, {disagreement}.")


def _check_format(recorded: RecordedEstimate) -> None:
    """Stop at an entry of a later format, or one that claims an older format than it can have."""
    entry = recorded.entry
    if entry.format_version > FORMAT_VERSION:
        raise StratawiseError(f"entry {entry.number} is of a later stratawise. Upgrade it.")

    least_format = recorded.sealed.manifest.format_version
    earlier = recorded.earlier()
    if earlier is not None:
        least_format = max(least_format, earlier.entry.format_version)
    if entry.measurements is not None:
        least_format = max(least_format, 2)
    if entry.format_version < least_format:
        raise StratawiseError(f"entry {entry.number} is of an older format than what it rests on.")

    has_format_3_keys = None not in (entry.methods, entry.measurements, entry.site_results)
    if entry.format_version >= _FORMAT_WITH_METHODS and not has_format_3_keys:
        raise StratawiseError(f"entry {entry.number} lacks its methods or its archived results.")


def _check_methods(recorded: RecordedEstimate) -> None:
    """Stop unless the entry used the methods that its plan fixed before any result was known."""
    used = recorded.analysis.methods.by_role()
    for role, sealed in recorded.plan.methods.by_role().items():
        may_be_later = role in ROLES_OF_THE_ESTIMATE and used[role].version > sealed.version
        if used[role] != sealed and not may_be_later:
            raise StratawiseError(
                f"the {role} of entry {recorded.entry.number} is {used[role].recorded().label}, "
                f"but the plan fixed {sealed.recorded().label}."
            )


def _check_series(recorded: RecordedEstimate) -> None:
    """Stop if an entry's trend leaves out a linked round, or rests on an estimate not in force."""
    entry = recorded.entry
    if not entry.series or entry.since is None:
        return
    in_force = series_before(recorded.sealed.ledger, entry.round, entry.since, entry.number)
    if entry.series != [earlier.number for earlier in in_force] or entry.since not in entry.series:
        raise StratawiseError(f"the series of entry {entry.number} is not that of the ledger.")


def _computed(recorded: RecordedEstimate) -> pd.DataFrame:
    """Return the estimates that the entry's table of results gives."""
    entry = recorded.entry
    history = LinkedEstimates.of(recorded).history
    computed = estimates_table(history.current, history.changes)
    if entry.extends is None:
        return computed

    extended = recorded.sealed.ledger.estimate(entry.extends)
    is_same_survey = extended.round == entry.round and extended.files == entry.files
    if extended.number >= entry.number or not is_same_survey:
        raise StratawiseError(f"entry {entry.number} cannot extend entry {extended.number}.")
    kept = RecordedEstimate(recorded.sealed, extended).estimates
    return with_recorded_figures(computed, kept, extended.number)


def _computed_as_format_1(recorded: RecordedEstimate) -> pd.DataFrame:
    """Return the estimates that the frozen code of format 1 makes of the archived field files."""
    earlier = recorded.earlier()
    before = None if earlier is None else _as_format_1(earlier)
    return _as_format_1(recorded).estimates(before, recorded.estimates)


def _as_format_1(recorded: RecordedEstimate) -> RecordedRound:
    plan = recorded.sealed.plan
    tables = [plan.strata.table, plan.sites, plan.variables]
    entry = recorded.entry.to_json()
    return RecordedRound(plan.manifest.to_json(), tables, entry, recorded.field_files)
