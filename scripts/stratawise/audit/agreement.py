"""Whether two tables of estimates, or two readings of the same files, say the same."""

from collections.abc import Sequence
from itertools import zip_longest

import numpy as np
import pandas as pd

from stratawise.errors import StratawiseError
from stratawise.fieldwork.observations import NON_DETECT_SHARES, Observations

# Other machines and library versions round the last digits differently.
_TOLERANCE = 1e-8
# A change of zero is the difference of two rounded means, and so has this share of their size.
_ROUNDING_OF_MEANS = 1e-12

_ROW_KEYS = ["target", "domain", "statistic", "method"]
_FIGURES = ("estimate", "se", "lower", "upper", "df", "n")
# How the statistics begin that every record since format 2 has, wherever they apply. Any other
# statistic is of a later release, and an older record may lack it. Never add to these.
_FIRST_STATISTICS = (
    "mean",
    "total",
    "upper_limit",
    "lower_limit",
    "map_mean_error",
    "map_rmse",
    "share_above_",
    "quantile_",
    "population_variance",
    "design_effect",
    "size",
    "change",
    "net_change",
    "conservative_",
    "deduction",
    "net_deduction",
)


def first_difference(
    recorded: pd.DataFrame, other: pd.DataFrame, figures: Sequence[str] = _FIGURES
) -> str | None:
    """Return, in words, the first recorded figure that the other table lacks or contradicts."""
    other_rows = {tuple(row[key] for key in _ROW_KEYS): row for row in other.to_dict("records")}
    means = recorded[recorded["statistic"] == "mean"]
    size_of_means = means.groupby("target")["estimate"].agg(np.linalg.norm)
    for row in recorded.to_dict("records"):
        subject = f"the {row['statistic']} of {row['target']} in {row['domain']}"
        other_row = other_rows.get(tuple(row[key] for key in _ROW_KEYS))
        if other_row is None:
            return f"{subject} is absent"
        slack = _TOLERANCE * abs(np.nan_to_num(row["estimate"]))
        if row["statistic"] == "change":
            slack += _ROUNDING_OF_MEANS * size_of_means.get(row["target"], 0)
        is_close = np.isclose(
            [row[name] for name in figures],
            [other_row[name] for name in figures],
            _TOLERANCE,
            slack,
            equal_nan=True,
        )
        if not is_close.all():
            name = figures[int(np.argmin(is_close))]
            return f"{subject} has {name} {other_row[name]:.10g}, not {row[name]:.10g}"
    return None


def estimates_disagreement(recorded: pd.DataFrame, computed: pd.DataFrame) -> str | None:
    """Return how recorded estimates differ from those that were computed again, if they do.

    The first row of each statistic is the one in force, so the order counts too.
    """
    difference = first_difference(recorded, computed)
    if difference or computed.empty:
        return difference
    statistic = computed["statistic"]
    is_due = statistic.str.startswith(_FIRST_STATISTICS) | statistic.isin(recorded["statistic"])
    labels = [name for name in (*_ROW_KEYS, "provisional") if name in computed]
    if recorded[labels].to_numpy().tolist() != computed[labels][is_due].to_numpy().tolist():
        return "it has other rows, or another order"
    return None


def with_recorded_figures(
    computed: pd.DataFrame, recorded: pd.DataFrame, entry_number: int
) -> pd.DataFrame:
    """Return a table that only adds rows to an entry's, with that entry's figures kept."""
    difference = first_difference(recorded, computed, ["estimate", "n"])
    if difference:
        raise StratawiseError(f"it does not extend entry {entry_number}: {difference}.")
    matched = computed[_ROW_KEYS].merge(recorded, "left", _ROW_KEYS, indicator=True)
    was_recorded = (matched["_merge"] == "both").to_numpy()
    figures = {
        name: np.where(was_recorded, matched[name], computed[name])
        for name in _FIGURES
        if name != "n"
    }
    return computed.assign(**figures)


def reading_difference(recorded: Observations, other: Observations) -> str | None:
    """Return, in words, the first thing that two readings differ in and that an estimate uses."""
    if recorded.derived_targets != other.derived_targets:
        return "other targets are derived from the measurements"
    statuses = zip_longest(_statuses(recorded), _statuses(other))
    for recorded_status, other_status in statuses:
        if recorded_status != other_status:
            return f"{recorded_status or 'no site'} is recorded, and {other_status or 'none'} read"

    difference = _values_difference(recorded.values, other.values, "value", ["non_detect"])
    difference = difference or _dates_difference(recorded.facts.dates, other.facts.dates)
    for rule in NON_DETECT_SHARES:
        difference = difference or _values_difference(recorded.derived, other.derived, rule, [])
    return difference


def _dates_difference(recorded: dict[str, str], other: dict[str, str]) -> str | None:
    """Return the first sampling date that differs. A record without any dates used none."""
    if not recorded:
        return None
    for site in sorted({*recorded, *other}):
        if recorded.get(site) != other.get(site):
            return (
                f"the date of site {site} is recorded as {recorded.get(site, 'unknown')}, and "
                f"read as {other.get(site, 'unknown')}"
            )
    return None


def _statuses(observations: Observations) -> list[str]:
    sites = observations.sites
    pairs = zip(sites["site_id"], sites["status"], strict=True)
    return sorted(f"site {site} as {status}" for site, status in pairs)


def _values_difference(
    recorded: pd.DataFrame, other: pd.DataFrame, column: str, flags: list[str]
) -> str | None:
    """Return the first result that one table lacks, or whose value differs beyond rounding."""
    keys = ["target", "site_id", *flags]

    def ranked(table: pd.DataFrame) -> pd.DataFrame:
        """Number each site's replicates by their values, so that they can be paired."""
        ordered = table[[*keys, column]].sort_values(column)
        return ordered.assign(rank=ordered.groupby(keys).cumcount())

    if recorded.empty and other.empty:
        return None
    # The usual case, which needs no pairing.
    if all(recorded[name].equals(other[name]) for name in (*keys, column)):
        return None
    pairs = ranked(recorded).merge(
        ranked(other), "outer", [*keys, "rank"], suffixes=("", "_read"), indicator=True
    )
    # A value of zero may be the difference of two others, so the slack follows the usual size.
    usual_size = pairs[column].abs().groupby(pairs["target"]).transform("median").fillna(0)
    is_close = np.isclose(
        pairs[column], pairs[f"{column}_read"], _TOLERANCE, _TOLERANCE * usual_size, equal_nan=True
    )
    differing = pairs[(pairs["_merge"] != "both") | ~is_close]
    if differing.empty:
        return None
    first = differing.iloc[0]
    subject = f"{first['target']} at site {first['site_id']}"
    if first["_merge"] != "both":
        return f"{subject} has other results"
    return (
        f"{subject} is recorded as {first[column]:.10g}, and read as {first[f'{column}_read']:.10g}"
    )
