"""The results of a round or of the rehearsal, as they are written."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stratawise.analysis.controls import ControlledRound, has_control
from stratawise.analysis.estimate_tables import distributions_table
from stratawise.analysis.extension import (
    SealedLimit,
    achieved_error,
    outlook,
    used_reserves,
    why_no_wave_helps,
)
from stratawise.analysis.measured_change import ChangesSince
from stratawise.analysis.round_analysis import Analysis
from stratawise.analysis.verdicts import verdicts
from stratawise.config.derivation import target_of
from stratawise.config.precision import Limit
from stratawise.estimation.parts import Part
from stratawise.fieldwork.observations import Observations
from stratawise.fieldwork.round_derivation import derivation_in
from stratawise.files.atomic import write_bytes, write_json
from stratawise.files.digests import bytes_digest
from stratawise.files.results import csv_bytes, read_csv
from stratawise.records.record import StoredSettings
from stratawise.records.survey_summary import (
    AchievedLimit,
    ClaimSettings,
    SamplingPeriod,
    SurveySummary,
)


@dataclass(frozen=True)
class RoundResults:
    """All that is written of a survey.

    `estimates` is the content of their file, which for a round is that of its ledger entry.
    `provenance` has the summary's last keys: a round's ledger entries, or a rehearsal's truth.
    """

    analysis: Analysis
    observations: Observations
    estimates: bytes
    warnings: list[str]
    provenance: Mapping[str, object]
    simulated: bool = False

    def write(
        self, estimates: Path, distribution: Path, observations: Path, values: Path, summary: Path
    ) -> None:
        """Write the four tables, and then the summary, which has their digests."""
        analysis = self.analysis
        mark = {"data": "simulated"} if self.simulated else {}
        site_values = self._site_values()
        contents = {
            "estimates": self.estimates,
            "distribution": csv_bytes(distributions_table(analysis).assign(**mark)),
            "observations": csv_bytes(self.observations.dated_sites.assign(**site_values | mark)),
            "values": csv_bytes(self.observations.values.assign(**mark)),
        }
        paths = (estimates, distribution, observations, values)
        for path, content in zip(paths, contents.values(), strict=True):
            write_bytes(path, content)
        digests = {role: bytes_digest(content) for role, content in contents.items()}
        write_json(summary, self._summary(digests).to_json())

    def _site_values(self) -> dict[str, object]:
        """Return each site's value of the targets, and then of their companions."""
        plan = self.analysis.plan
        rule = plan.protocol.estimation.non_detects
        read = {name: self.observations.site_values(name, rule) for name in plan.measured}
        columns: dict[str, object] = {}
        for name, target in plan.stated_targets.items():
            columns[name] = self.analysis.values.get(name, np.nan)
            if target.sensor:
                columns[name] = read[name]
            if target.classes:
                columns[name] = self.observations.site_labels(name, target.labels)
            if target.ratio:
                numerators, divisors = (read[part] for part in target.ratio)
                numerators = numerators * self.observations.ratio_scale(plan, name)
                columns[name] = numerators / np.where(divisors > 0, divisors, np.nan)
        return columns | {name: read[name] for name in read if name not in columns}

    def _summary(self, digests: dict[str, str]) -> SurveySummary:
        analysis = self.analysis
        plan = analysis.plan
        reporting = analysis.reporting
        results = self.observations.values
        # Composites follow the sites.
        statuses = analysis.sites["status"][: len(plan.sites)]
        rules_applied = [
            f"For {target_of(target)}, {note}"
            for target, sample in analysis.samples.items()
            for note in sample.notes
        ]
        estimates = read_csv(self.estimates)
        changes = ChangesSince.of(estimates)
        warnings = [plan.manifest.lack, *plan.manifest.warnings, *self.warnings]
        if not analysis.awaits_results:
            warnings.append(why_no_wave_helps(analysis, changes))
        summary = SurveySummary(
            round=analysis.name,
            simulated=self.simulated,
            provisional=analysis.awaits_results or not analysis.values,
            selection=plan.protocol.scheme.name,
            finite=plan.protocol.finite,
            crs=plan.geometry.crs,
            units={name: target.unit for name, target in plan.stated_targets.items()},
            confidence=reporting.confidence,
            statuses=statuses.value_counts().to_dict(),
            reserves_used=len(used_reserves(analysis)),
            rules_applied=list(dict.fromkeys(rules_applied)),
            non_detects=int(results["non_detect"].sum()),
            replicates=int(results.duplicated(["site_id", "target", "top", "bottom"]).sum()),
            readings=self.observations.readings,
            quality_control=self.observations.quality_control,
            warnings=list(dict.fromkeys(filter(None, warnings))),
            promises=self._achieved_limits(changes),
            outlook=outlook(analysis, changes, advise=not self.simulated),
            verdicts=verdicts(analysis, estimates),
            reporting=self._claim_settings(),
            derivations=self._derivations(),
            period=self._period(),
            facts=self.observations.facts.with_keys(dates={}),
            plan=plan.manifest,
            strata=plan.strata.table.to_dict("records"),
            tables=digests,
        )
        return summary.with_keys(**self.provenance)

    def _claim_settings(self) -> ClaimSettings:
        reporting = self.analysis.reporting
        settings = ClaimSettings(exceedance=reporting.exceedance, control=reporting.control)
        if not has_control(self.analysis):
            return settings
        return settings.with_keys(control_strata=ControlledRound(self.analysis).control_of)

    def _derivations(self) -> dict[str, StoredSettings]:
        targets = {**self.analysis.plan.stated_targets, **derivation_in(self.analysis).targets}
        return {name: target.model_dump(exclude_defaults=True) for name, target in targets.items()}

    def _period(self) -> SamplingPeriod:
        if self.analysis.date is None:
            return SamplingPeriod()
        period = SamplingPeriod(date=self.analysis.date.isoformat())
        dates = self.analysis.results.dates
        if not dates:
            return period
        return period.with_keys(first=dates[0].isoformat(), last=dates[-1].isoformat())

    def _achieved_limits(self, changes: ChangesSince) -> list[AchievedLimit]:
        """Return each limit of the plan beside the error that the survey achieved."""
        analysis = self.analysis
        achieved_limits = []
        for promised in analysis.plan.manifest.promise.limits or []:
            part = Part(promised.domain)
            if not analysis.result_count(promised.target, part):
                continue
            limit = Limit(**promised.limit)
            error = achieved_error(analysis, SealedLimit(promised.target, part, limit), changes)
            achieved_limits.append(
                AchievedLimit(
                    **promised.to_json(), achieved={limit.form: error}, kept=error <= limit.value
                )
            )
        return achieved_limits
