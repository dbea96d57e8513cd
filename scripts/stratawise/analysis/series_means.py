"""The means of linked rounds as they are compared, for a plot of the series."""

from collections.abc import Iterator

from stratawise.analysis.controls import ControlledRound, has_control
from stratawise.analysis.credits import is_matched
from stratawise.analysis.round_analysis import Analysis
from stratawise.analysis.round_history import RoundHistory
from stratawise.config.derivation import is_share
from stratawise.estimation.contrast import Contrast
from stratawise.estimation.parts import WHOLE
from stratawise.estimation.statistics import Estimate
from stratawise.records.survey_summary import SeriesMean


def series_means(history: RoundHistory) -> Iterator[SeriesMean]:
    """Yield each round's mean of each target that has a change: the project's and the control's."""
    for target, rows in history.changes.rows.items():
        if is_share(target):
            continue
        has_series = any(row.statistic == "change_since_first" for row in rows)
        has_net = any(row.statistic == "net_change" and row.part == WHOLE for row in rows)
        for analysis in history.rounds if has_series else history.pair.rounds:
            means = {"all": analysis.mean(target, WHOLE, analysis.protocol.skewed)}
            if has_net:
                means = _project_and_control(history, analysis, target)
            for ground, mean in means.items():
                yield SeriesMean(
                    round=analysis.name,
                    date=analysis.date.isoformat() if analysis.date else None,
                    target=target,
                    ground=ground,
                    mean=mean.estimate,
                    lower=mean.lower,
                    upper=mean.upper,
                )


def _project_and_control(
    history: RoundHistory, analysis: Analysis, target: str
) -> dict[str, Estimate]:
    """Return a round's two means, with the control weighted as it is in the net change."""
    current = ControlledRound(history.current)
    domains = [*current.project, current.control]
    has_domains = has_control(analysis) and set(domains) <= analysis.parts.keys()
    if not has_domains or not all(analysis.result_count(target, domain) for domain in domains):
        return {}
    shares = current.shares(target, current.project)
    weights = ControlledRound(analysis).net_contrast(target, shares).stratum_weights
    if not is_matched(history.pair, target, shares):
        weights = {}
    return {
        "project": analysis.contrast_estimate(target, Contrast(shares)),
        "control": analysis.contrast_estimate(target, Contrast({current.control: 1}, weights)),
    }
