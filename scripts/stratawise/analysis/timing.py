"""The time between rounds, and whether they were sampled in the same season."""

from collections.abc import Iterator, Sequence

from stratawise.analysis.round_analysis import Analysis
from stratawise.errors import setting
from stratawise.files.calendar_dates import decimal_year, in_words

# Half a season, in years. Roots, residues and moisture change a soil within about this time.
_SAME_SEASON = 1 / 8


def years_of(rounds: Sequence[Analysis]) -> list[float] | None:
    """Return each round's date in years, if all have one and the last is later than the first."""
    years = [decimal_year(analysis.date) for analysis in rounds if analysis.date]
    if len(years) < len(rounds) or years[-1] <= years[0]:
        return None
    return years


def why_no_years(rounds: Sequence[Analysis], figure: str) -> str:
    """Return the warning that a figure is not given for want of dates, and how to give them."""
    undated = [analysis.name for analysis in rounds if analysis.date is None]
    if not undated:
        return (
            f"No {figure} is given, since round {rounds[-1].name} is dated no later than round "
            f"{rounds[0].name}. Correct that in `rounds.NAME.date`."
        )
    advice = setting("rounds", {name: {"date": "YYYY-MM-DD"} for name in undated})
    return (
        f"No {figure} is given, for want of sampling dates. Name their column in "
        f"`field.columns.sampled_on`, or give them: {advice}."
    )


def season_warnings(rounds: Sequence[Analysis]) -> Iterator[str]:
    """Yield a warning for each earlier round that was sampled in another season than the last."""
    *earlier, last = rounds
    for before in earlier:
        if before.date is None or last.date is None:
            continue
        years = decimal_year(last.date) - decimal_year(before.date)
        if abs(years - round(years)) > _SAME_SEASON:
            yield (
                f"The rounds were sampled in different seasons: {before.name} on "
                f"{in_words(before.date)}, and {last.name} on {in_words(last.date)}. Part of the "
                "change may be that of the season."
            )
