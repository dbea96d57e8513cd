"""Estimate a round, and enter that in the ledger with all that it rests on."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import pandas as pd

from stratawise.analysis.estimate_tables import estimates_table
from stratawise.analysis.series_means import series_means
from stratawise.analysis.site_results import SiteResults
from stratawise.audit.agreement import first_difference, reading_difference, with_recorded_figures
from stratawise.audit.field_reading import FieldReading, read_field
from stratawise.audit.linked_estimates import FreshRound, LinkedEstimates
from stratawise.audit.recorded_estimate import (
    ESTIMATES,
    MEASUREMENTS,
    SITE_RESULTS,
    RecordedEstimate,
    analysis_under,
    origin_of,
)
from stratawise.audit.revisions import revisions_of
from stratawise.audit.round_links import series_before
from stratawise.audit.sealed_round import SealedRound
from stratawise.config.stages import RoundSettings
from stratawise.errors import StratawiseError
from stratawise.fieldwork.expectations import EarlierRound, check_against_expectations
from stratawise.fieldwork.round_results import RoundResults
from stratawise.fieldwork.round_warnings import round_warnings
from stratawise.files.digests import bytes_digest
from stratawise.files.results import csv_bytes
from stratawise.lab.read_summary import show_readings
from stratawise.planning.plan import Plan
from stratawise.records.entries import EstimateEntry
from stratawise.records.software import software_versions


def estimate_and_record(
    sealed: SealedRound,
    files: Mapping[str, Path],
    settings: RoundSettings,
    earlier: SealedRound | None,
) -> RoundResults:
    """Estimate from the `files` of the field folder, and add a ledger entry if that is news.

    `earlier` is the round that the change is given since.
    """
    baseline = None if earlier is None else _estimate_in_force(earlier)
    reading = read_field(sealed, files, settings, baseline.entry.number if baseline else None)
    series = _series_up_to(sealed, baseline)
    if len(series) > 1:
        numbers = [estimate.entry.number for estimate in series]
        reading = replace(reading, terms=reading.terms.with_keys(series=numbers))
    plan = sealed.plan_with_waves(reading.terms.waves)
    show_readings(reading.observations.readings)
    doubts = _check_new_results(plan, reading, baseline)
    site_results = reading.observations.site_results(plan)
    current = FreshRound(analysis_under(reading.terms, plan, site_results), reading.observations)
    linked = LinkedEstimates(current, series, reading.terms.since)
    analysis = linked.history.current
    estimates = estimates_table(analysis, linked.history.changes)
    linked.check_dates()

    warnings = [*reading.notes, *doubts]
    if earlier is not None and baseline is None:
        warnings.append(f"Round {earlier.name} has no estimates yet, so no change is given.")
    warnings += sealed.repeat_warnings()
    warnings += round_warnings(analysis, reading.observations)
    warnings += linked.warnings()

    entry = _record(sealed, reading, site_results, estimates)
    recorded_table = sealed.archive.read(entry.estimates, ESTIMATES)
    rounds = [*(estimate.sealed for estimate in series), sealed]
    revisions = [revision for each in rounds for revision in revisions_of(each)]
    provenance = _provenance(sealed, entry, linked) | {"revisions": revisions}
    return RoundResults(analysis, reading.observations, recorded_table, warnings, provenance)


def _provenance(
    sealed: SealedRound, entry: EstimateEntry, linked: LinkedEstimates
) -> dict[str, object]:
    """Return the keys of a round's summary that come from the ledger and from earlier rounds."""
    history = linked.history
    provenance: dict[str, object] = {
        "entry": entry,
        "seal": sealed.seal,
        "wave_seals": [wave.entry for wave in sealed.waves[1:]],
        "soil_masses": {target: reference.mass for target, reference in linked.masses.items()},
    }
    if history.baseline is not None:
        provenance["since"] = history.baseline.name
        provenance["years"] = history.years
        provenance["series"] = list(series_means(history))
        reasons = {target: history.why_unmatched(target) for target in history.changes.rows}
        provenance["unmatched_controls"] = {target: why for target, why in reasons.items() if why}
    return provenance


def _series_up_to(sealed: SealedRound, baseline: RecordedEstimate | None) -> list[RecordedEstimate]:
    """Return the estimates of the rounds that come before this one in its series."""
    if baseline is None:
        return []
    entries = series_before(sealed.ledger, sealed.name, baseline.entry.number)
    if baseline.entry not in entries:
        # The ledger's changes go in a circle, so there is no first round.
        return [baseline]
    return [
        baseline
        if entry.round == baseline.entry.round
        else RecordedEstimate.of(sealed.ledger, entry)
        for entry in entries
    ]


def _check_new_results(
    plan: Plan, reading: FieldReading, baseline: RecordedEstimate | None
) -> list[str]:
    """Hold results against what was expected, and return warnings. A recorded reading stands."""
    observations = reading.observations
    if not observations.batches:
        return []
    earlier = EarlierRound(baseline.sealed.name, baseline.observations) if baseline else None
    try:
        return check_against_expectations(plan, observations, earlier, reading.terms.declarations())
    except StratawiseError as error:
        if reading.is_new:
            raise
        return [str(problem) for problem in error.problems]


def _estimate_in_force(sealed: SealedRound) -> RecordedEstimate | None:
    entry = sealed.ledger.last_estimate(sealed.name)
    return None if entry is None else RecordedEstimate(sealed, entry)


def _record(
    sealed: SealedRound, reading: FieldReading, site_results: SiteResults, estimates: pd.DataFrame
) -> EstimateEntry:
    """Return the round's last entry if it says the same. Else add a new one, and return that."""
    facts = reading.terms.to_json()
    previous = _estimate_in_force(sealed)
    repeated_entry = None
    if previous is not None and _says_the_same(previous, reading, estimates):
        if _adds_to(previous, reading, estimates):
            facts["extends"] = previous.entry.number
            estimates = with_recorded_figures(estimates, previous.estimates, previous.entry.number)
        else:
            repeated_entry = previous.entry

    tables = {
        MEASUREMENTS: reading.observations.to_bytes(),
        SITE_RESULTS: csv_bytes(site_results.table),
        ESTIMATES: csv_bytes(estimates),
    }
    table_digests = {Path(name).stem: bytes_digest(content) for name, content in tables.items()}
    with sealed.archive.adding([*reading.contents.items(), *tables.items()]):
        # Another process may have added an entry before this one got the lock.
        last = sealed.ledger.last_estimate(sealed.name)
        strays = [path.stem for path in sealed.archive.strays()]
        if last is not None and last == repeated_entry and not strays:
            return last
        accounted = {*table_digests.values(), *reading.terms.files.values()}
        unaccounted = [digest for digest in strays if digest not in accounted]
        if unaccounted:
            facts["unaccounted"] = unaccounted
        if reading.observations.conversions:
            facts["conversions"] = reading.observations.conversions
        return sealed.ledger.append(
            EstimateEntry, sealed.name, **facts, **table_digests, software=software_versions()
        )


def _adds_to(previous: RecordedEstimate, reading: FieldReading, estimates: pd.DataFrame) -> bool:
    """Return whether an estimate has more rows than an entry, or dates for later rounds to use."""
    gained_dates = bool(reading.observations.facts.dates) and not previous.observations.facts.dates
    return gained_dates or len(estimates) > len(previous.estimates)


def _says_the_same(
    previous: RecordedEstimate, reading: FieldReading, estimates: pd.DataFrame
) -> bool:
    """Return whether an entry has the terms, the measurements and the figures of a new estimate."""
    if not _has_same_terms(previous, reading):
        return False
    if previous.entry.estimates != bytes_digest(csv_bytes(estimates)):
        # The last digits, and the degrees of freedom of a variance of zero, are no news.
        recorded = previous.estimates
        means = recorded[recorded["statistic"].isin(["mean", "change"])]
        if first_difference(recorded, estimates, ["estimate", "n"]):
            return False
        if first_difference(means, estimates, ["se", "lower", "upper"]):
            return False
    return reading_difference(previous.observations, reading.observations) is None


def _has_same_terms(previous: RecordedEstimate, reading: FieldReading) -> bool:
    """Compare the settings as today's config reads them, since it may have gained keys."""
    old = previous.entry
    new = reading.terms
    ledger = previous.sealed.ledger
    old_series = [origin_of(ledger, number) for number in old.series]
    new_series = [origin_of(ledger, number) for number in new.series]
    return (
        # An entry without a series only lacks the rows of the trend.
        old_series in ([], new_series)
        and old.field_settings() == new.field_settings()
        and old.declarations() == new.declarations()
        and old.reporting_settings() == new.reporting_settings()
        and old.files == new.files
        and (not reading.is_new or new.unread_files.items() <= old.unread_files.items())
        and old.waves == new.waves
        and origin_of(ledger, old.since) == origin_of(ledger, new.since)
    )
