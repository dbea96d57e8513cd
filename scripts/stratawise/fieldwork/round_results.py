"""The results of a round or of the rehearsal, as they are written."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from stratawise.config.targets import Limit
from stratawise.estimation.parts import Part
from stratawise.fieldwork.analysis import Analysis
from stratawise.fieldwork.extension import outlook
from stratawise.fieldwork.verdicts import verdicts
from stratawise.files.atomic import write_bytes, write_json
from stratawise.files.digests import bytes_digest
from stratawise.files.results import csv_bytes, read_csv


@dataclass(frozen=True)
class RoundResults:
    """`estimates` is the content of their file, which for a round is that of its ledger entry."""

    analysis: Analysis
    estimates: bytes
    warnings: list[str]
    provenance: dict[str, Any]
    simulated: bool = False

    def write(
        self, estimates: Path, distribution: Path, observations: Path, values: Path, summary: Path
    ) -> None:
        analysis, seen = self.analysis, self.analysis.observations
        results = {name: analysis.values.get(name, np.nan) for name in analysis.plan.targets}
        marked = {"data": "simulated"} if self.simulated else {}
        tables = {
            "estimates": (estimates, self.estimates),
            "distribution": (distribution, csv_bytes(analysis.distributions().assign(**marked))),
            "observations": (observations, csv_bytes(seen.sites.assign(**results | marked))),
            "values": (values, csv_bytes(seen.values.assign(**marked))),
        }
        for path, content in tables.values():
            write_bytes(path, content)
        digests = {name: bytes_digest(content) for name, (_, content) in tables.items()}
        write_json(summary, self._summary() | {"tables": digests})

    def _summary(self) -> dict[str, Any]:
        analysis, plan, seen = self.analysis, self.analysis.plan, self.analysis.observations
        notes = [(name, note) for name, one in analysis.samples.items() for note in one.notes]
        warnings = [plan.manifest.get("lack"), *plan.manifest["warnings"], *self.warnings]
        return {
            "round": analysis.name,
            "simulated": self.simulated,
            "provisional": any(map(analysis.is_provisional, analysis.values))
            or not analysis.values,
            "selection": plan.protocol.scheme.name,
            "finite": plan.protocol.finite,
            "crs": plan.geometry.crs,
            "units": plan.targets,
            "confidence": analysis.reporting.confidence,
            "statuses": seen.sites["status"][: len(plan.sites)].value_counts().to_dict(),
            "reserves_used": len(seen.sites.query("role == 'reserve' and status != 'unused'")),
            "rules_applied": [f"For {name}, {note}" for name, note in notes],
            "non_detects": int(seen.values["non_detect"].sum()),
            "replicates": int(seen.values.duplicated(["site_id", "target", "top", "bottom"]).sum()),
            "quality_control": seen.quality_control,
            "warnings": list(dict.fromkeys(filter(None, warnings))),
            "promises": self._promises(),
            "outlook": outlook(analysis, advise=not self.simulated),
            "verdicts": verdicts(analysis, read_csv(self.estimates)),
            "reporting": analysis.reporting.model_dump(include={"exceedance", "control"}),
            "plan": plan.manifest,
            "strata": plan.strata.table.to_dict("records"),
            **self.provenance,
        }

    def _promises(self) -> list[dict[str, Any]]:
        """Each limit of the plan beside what the survey achieved."""
        analysis, found = self.analysis, []
        for entry in analysis.plan.manifest["promise"]["limits"] or []:
            name, part, limit = entry["target"], Part(entry["domain"]), Limit(**entry["limit"])
            if analysis.has_results(name, part):
                error = analysis.in_force(name, part).in_form_of(limit)
                found.append(
                    entry | {"achieved": {limit.form: error}, "kept": error <= limit.value}
                )
        return found
