"""What a ledger entry recorded of an estimate, as it lies in the round's archive."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from stratawise.analysis.composites import analyse
from stratawise.analysis.round_analysis import Analysis
from stratawise.analysis.site_results import SiteResults
from stratawise.audit.format1.lab_files import read_results
from stratawise.audit.ledger import Ledger
from stratawise.audit.sealed_round import SealedRound
from stratawise.fieldwork.observations import Observations
from stratawise.files.results import read_csv
from stratawise.methods.catalogue import Methods
from stratawise.planning.plan import Plan
from stratawise.records.entries import EstimateEntry, EstimateTerms

# The names under which messages speak of an estimate's three files in the archive.
MEASUREMENTS = "measurements.json"
SITE_RESULTS = "site_results.csv"
ESTIMATES = "estimates.csv"


def methods_under(terms: EstimateTerms, plan: Plan) -> Methods:
    """Return the methods that an estimate of this plan names."""
    names = plan.protocol.method_names(plan.variance_estimators[0])
    return Methods.of_record(terms.methods, **names)


def analysis_under(terms: EstimateTerms, plan: Plan, results: SiteResults) -> Analysis:
    """Return the analysis of a table of results, by an estimate's settings and methods."""
    methods = methods_under(terms, plan)
    return analyse(plan, results, terms.declarations(), terms.reporting_settings(), methods)


def origin_of(ledger: Ledger, number: int | None) -> int | None:
    """Return the entry whose figures an estimate's entry has: itself, unless it extends another."""
    while number is not None:
        extended = ledger.estimate(number).extends
        if extended is None or extended >= number:
            break
        number = extended
    return number


@dataclass(frozen=True)
class RecordedEstimate:
    """An estimate's entry, and the round that it belongs to."""

    sealed: SealedRound
    entry: EstimateEntry

    @classmethod
    def of(cls, ledger: Ledger, entry: EstimateEntry) -> "RecordedEstimate":
        """Return the estimate of a round that lies beside the ledger."""
        return cls(SealedRound.open(entry.round, ledger.path), entry)

    @cached_property
    def plan(self) -> Plan:
        """The plan, with the waves that the estimate rests on."""
        return self.sealed.plan_with_waves(self.entry.waves)

    @cached_property
    def field_files(self) -> dict[str, Path]:
        """The archived copies of the field files, by the names that they had."""
        archive = self.sealed.archive
        return {name: archive.path(digest, name) for name, digest in self.entry.files.items()}

    @cached_property
    def observations(self) -> Observations:
        """All that was read from the field files. Format 1 archived only the files."""
        if self.entry.measurements is None:
            return self.read_as_format_1()
        content = self.sealed.archive.read(self.entry.measurements, MEASUREMENTS)
        return Observations.from_json(self.plan, json.loads(content))

    def read_as_format_1(self) -> Observations:
        """Return what the frozen reader of format 1 makes of the field files."""
        sites = self.plan.sites.to_dict("records")
        record = read_results(
            list(self.plan.targets), sites, self.field_files, self.entry.to_json()
        )
        return Observations.from_json(self.plan, record)

    @cached_property
    def site_results(self) -> SiteResults:
        """The table that the estimators took. Before format 3 it was not archived."""
        if self.entry.site_results is None:
            return self.observations.site_results(self.plan)
        content = self.sealed.archive.read(self.entry.site_results, SITE_RESULTS)
        return SiteResults(read_csv(content))

    @cached_property
    def analysis(self) -> Analysis:
        """The analysis of that table, by the entry's settings and methods."""
        return analysis_under(self.entry, self.plan, self.site_results)

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """The table of estimates, as it was recorded."""
        return read_csv(self.sealed.archive.read(self.entry.estimates, ESTIMATES))

    def earlier(self) -> "RecordedEstimate | None":
        """Return the estimate of the round that the change is given since, if there is one."""
        if self.entry.since is None:
            return None
        ledger = self.sealed.ledger
        return RecordedEstimate.of(ledger, ledger.estimate(self.entry.since))
