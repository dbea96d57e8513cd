"""Tell a revised estimate from one that merely has more results, and say what was revised.

All comes from the ledger and the archive, so `verify` and the report disclose the same.
"""

import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd

from stratawise.audit.recorded_estimate import RecordedEstimate
from stratawise.audit.sealed_round import SealedRound
from stratawise.config.precision import WHOLE_AREA
from stratawise.errors import StratawiseError
from stratawise.fieldwork.observations import Observations
from stratawise.records.disclosure import RevisedFigure, Revision

# The figures that a client acts on. All others follow the same results.
_HEADLINES = r"mean|(conservative_)?(net_)?(change|trend)(_co2e_per_year)?"
# The settings that can move a headline while the results stay as they were.
_DECLARATIONS = ("single_site", "empty_stratum", "targets", "short_cores", "date", "paired")
_REPORTING = ("exceedance", "control", "control_strata")
# Figures that agree to so many digits differ by rounding alone.
_DIGITS = 9
_RESULT_KEYS = ["site_id", "target", "top", "bottom"]


def revisions_of(sealed: SealedRound) -> list[Revision]:
    """Return each revision of a round's estimates, from the first on."""
    estimates = [RecordedEstimate(sealed, entry) for entry in sealed.ledger.estimates(sealed.name)]
    revisions = [_revision(old, new) for old, new in pairwise(estimates)]
    return [revision for revision in revisions if revision is not None]


def _revision(old: RecordedEstimate, new: RecordedEstimate) -> Revision | None:
    """Return how an entry revises the one before it, or None if it only adds to it."""
    try:
        figures = _moved_figures(old, new)
        results = _changed_results(old, new)
        causes = [*_changed_settings(old, new), *_revised_baselines(old, new)] if figures else []
    except StratawiseError as error:
        # A damaged archive must not hide a revision, nor stop a later round.
        figures = []
        results = []
        causes = [f"what changed cannot be told ({error.text})"]
    if not results and not causes:
        return None
    amendment = new.entry.declarations().amendment
    return Revision(
        round=new.entry.round,
        entry=new.entry.number,
        date=new.entry.date,
        replaces=old.entry.number,
        figures=figures,
        results=results,
        causes=causes,
        amendment=None if amendment == old.entry.declarations().amendment else amendment,
    )


def _headlines(recorded: RecordedEstimate) -> dict[tuple[str, str], float]:
    """Return the figures in force for the whole area, by target and statistic."""
    table = recorded.estimates
    is_headline = table["statistic"].astype(str).str.fullmatch(_HEADLINES)
    rows = table[is_headline & (table["domain"] == WHOLE_AREA)]
    in_force = rows.drop_duplicates(["target", "statistic"])
    return dict(in_force.set_index(["target", "statistic"])["estimate"])


def _moved_figures(old: RecordedEstimate, new: RecordedEstimate) -> list[RevisedFigure]:
    """Return the old entry's headlines that the new one has otherwise, or not at all."""
    old_figures = _headlines(old)
    new_figures = _headlines(new)
    figures = []
    for (target, statistic), before in old_figures.items():
        # With a control, a change of project and control together is nobody's claim.
        if (target, "net_change") in old_figures and not re.search("mean|net_", statistic):
            continue
        after = new_figures.get((target, statistic))
        if after is None or not np.isclose(before, after, 10**-_DIGITS, 0, equal_nan=True):
            figures.append(RevisedFigure(target=target, statistic=statistic, old=before, new=after))
    return figures


def _changed_settings(old: RecordedEstimate, new: RecordedEstimate) -> Iterator[str]:
    """Yield each deciding setting and each method that is not what it was."""
    sections = {
        f"rounds.{new.entry.round}": (_DECLARATIONS, old.analysis.declared, new.analysis.declared),
        "reporting": (_REPORTING, old.analysis.reporting, new.analysis.reporting),
    }
    for section, (keys, old_settings, new_settings) in sections.items():
        before = old_settings.model_dump(exclude_defaults=True)
        after = new_settings.model_dump(exclude_defaults=True)
        for key in keys:
            if before.get(key) != after.get(key):
                yield (
                    f"`{section}.{key}` changed from {before.get(key, 'unset')} to "
                    f"{after.get(key, 'unset')}"
                )
    old_methods = old.analysis.methods.by_role()
    for role, method in new.analysis.methods.by_role().items():
        if method.version != old_methods[role].version:
            yield f"the method of the {role} is now version {method.version}"


def _revised_baselines(old: RecordedEstimate, new: RecordedEstimate) -> Iterator[str]:
    """Yield each earlier round that was exchanged, or revised, between two entries."""
    ledger = new.sealed.ledger
    old_baseline = old.earlier()
    new_baseline = new.earlier()
    if old_baseline and (not new_baseline or new_baseline.entry.round != old_baseline.entry.round):
        yield f"the change is no longer given since round {old_baseline.entry.round}"
    cited_then = {ledger.estimate(number).round: number for number in old.entry.cited}
    for number in new.entry.cited:
        earlier = RecordedEstimate.of(ledger, ledger.estimate(number)).sealed
        then = cited_then.get(earlier.name, number)
        # Only entries before this one are looked at, so the search comes to an end.
        between = [
            RecordedEstimate(earlier, entry)
            for entry in ledger.estimates(earlier.name)
            if then <= entry.number <= min(number, new.entry.number - 1)
        ]
        if any(_revision(*pair) for pair in pairwise(between)):
            yield f"round {earlier.name} was revised"
        if any(_is_redated(*pair) for pair in pairwise(between)):
            yield f"`rounds.{earlier.name}.date` changed"


def _is_redated(old: RecordedEstimate, new: RecordedEstimate) -> bool:
    """Return whether a round was declared another date, which moves only later rounds' figures."""
    return old.entry.declarations().date != new.entry.declarations().date


def _changed_results(old: RecordedEstimate, new: RecordedEstimate) -> list[str]:
    """Return in words each result, status and date of the old entry that the new one lacks."""
    if old.entry.measurements is not None and old.entry.measurements == new.entry.measurements:
        return []
    return [
        *_changed_values(old.observations.values, new.observations.values),
        *_changed_statuses(old.observations, new.observations),
        *_changed_dates(old.observations, new.observations),
    ]


def _changed_values(old: pd.DataFrame, new: pd.DataFrame) -> Iterator[str]:
    """Yield each site, analyte and layer that has lost a result. A further replicate is no loss."""
    before = _numbered(old)
    after = _numbered(new)
    matched = before.merge(after, "left", indicator=True)
    lost = matched[matched["_merge"] == "left_only"][_RESULT_KEYS].drop_duplicates()
    if lost.empty:
        return
    texts_before = before.merge(lost).groupby(_RESULT_KEYS, sort=False)["text"].agg(" and ".join)
    texts_after = after.merge(lost).groupby(_RESULT_KEYS)["text"].agg(" and ".join).to_dict()
    for key, text in texts_before.items():
        site, analyte, top, bottom = key
        layer = f", {top:g} to {bottom:g} cm," if bottom else ""
        fate = f"changed from {text} to {texts_after.get(key)}"
        if key not in texts_after:
            fate = f"was {text}, and is withdrawn"
        yield f"{analyte} at {site}{layer} {fate}"


def _numbered(values: pd.DataFrame) -> pd.DataFrame:
    """Return results as texts in the plan's units, with equal replicates told apart by a number."""
    pairs = zip(values["non_detect"], values["value"], strict=True)
    texts = [f"{'<' if non_detect else ''}{value:.{_DIGITS}g}" for non_detect, value in pairs]
    # NaN equals nothing, so it could not serve in a key.
    results = values[_RESULT_KEYS].fillna({"top": 0, "bottom": 0}).assign(text=texts)
    return results.assign(number=results.groupby(list(results)).cumcount())


def _changed_statuses(old: Observations, new: Observations) -> Iterator[str]:
    """Yield each site that had been reported on, and has another status now."""
    status_now = dict(zip(new.sites["site_id"], new.sites["status"], strict=True))
    for site, status in zip(old.sites["site_id"], old.sites["status"], strict=True):
        if status not in ("pending", "unused", status_now.get(site)):
            yield f"site {site} changed from {status} to {status_now.get(site)}"


def _changed_dates(old: Observations, new: Observations) -> Iterator[str]:
    for site, date in old.facts.dates.items():
        if new.facts.dates.get(site, date) != date:
            yield f"the date of {site} changed from {date} to {new.facts.dates[site]}"
