"""The rows of the estimates for a target with classes."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from stratawise.analysis.round_analysis import Analysis
from stratawise.arrays import Floats
from stratawise.config.derivation import share_name
from stratawise.estimation.class_figures import ClassFigures, heaviest_weight
from stratawise.estimation.parts import WHOLE, Part
from stratawise.estimation.rows import EstimateRow, estimate_rows
from stratawise.frame.unit_file import pieces
from stratawise.frame.variables import MAPPED_CLASS, SHARE
from stratawise.planning.plan import Plan

# The sums over rounds that are given for a share. Each is one round less another.
_CHANGES = ("change", "net_change", "change_since_first", "net_change_since_first")


def class_rows(analysis: Analysis, target: str) -> Iterator[EstimateRow]:
    """Yield the shares and the areas of a target's classes, and the accuracy of its map."""
    plan = analysis.plan
    labels = plan.stated_targets[target].labels
    shares = [share_name(target, label) for label in labels]
    indicators = np.column_stack([analysis.values[share] for share in shares])
    figures = ClassFigures(labels, found=indicators @ np.arange(len(labels)))
    if plan.stated_targets[target].map:
        mapped = np.asarray(plan.variables[MAPPED_CLASS + target], float)
        sizes = _mapped_sizes(plan, target, len(labels))
        figures = replace(figures, mapped=mapped, mapped_sizes=sizes)
    # All classes have results at the same sites, so any of their samples serves.
    sample = analysis.samples[shares[0]]
    return estimate_rows(sample, analysis.parts, analysis.request(shares[0]), figures)


def _mapped_sizes(plan: Plan, target: str, class_count: int) -> dict[Part, Floats]:
    """Return the cells or units that the map gives each class, in the whole area and by domain."""
    column = MAPPED_CLASS + target
    sizes: dict[Part, Floats] = defaultdict(lambda: np.zeros(class_count))
    for piece in pieces(plan.units, ["domain", column, SHARE]):
        groups = {Part(str(name)): units for name, units in piece.groupby("domain", observed=True)}
        for part, units in (groups | {WHOLE: piece}).items():
            sizes[part] += np.bincount(units[column], units.get(SHARE), class_count)
    return dict(sizes)


def class_change_rows(
    analysis: Analysis, target: str, changes: Mapping[str, Sequence[EstimateRow]]
) -> Iterator[EstimateRow]:
    """Yield the changes in each class's share, from the `changes` of all that has a mean."""
    for label in analysis.plan.stated_targets[target].labels:
        share = share_name(target, label)
        for row in changes.get(share, []):
            if row.statistic in _CHANGES:
                statistic = f"{row.statistic}_in_share_of_{label}"
                yield replace(_with_unseen_changes(analysis, share, row), statistic=statistic)


def _with_unseen_changes(analysis: Analysis, share: str, row: EstimateRow) -> EstimateRow:
    """Return a change whose interval has a width even if no site has changed its class."""
    parts = [row.part]
    if row.statistic.startswith("net_"):
        parts = [part for part in analysis.parts if part.kind == "domain"]
    estimators = [analysis.estimator(share, part) for part in parts]
    weight = max(
        heaviest_weight(each.sample, each.within) / (each.size or 1) for each in estimators
    )
    assert analysis.methods.class_limits is not None
    widened = analysis.methods.class_limits.functions.widened
    change = row.estimate
    confidence = analysis.reporting.confidence
    lower = change.estimate - widened(change.estimate - change.lower, weight, confidence)
    upper = change.estimate + widened(change.upper - change.estimate, weight, confidence)
    return replace(row, estimate=replace(change, lower=lower, upper=upper))
