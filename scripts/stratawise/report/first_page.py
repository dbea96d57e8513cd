"""What the survey report's first page says: the claim, the verdicts, or else the means."""

import datetime
from dataclasses import dataclass
from functools import cached_property

from markupsafe import Markup

from stratawise.estimation.parts import WHOLE, Part
from stratawise.files.calendar_dates import in_words
from stratawise.files.measurement_units import density_area
from stratawise.records.survey_summary import SeriesMean, SurveySummary, Verdict
from stratawise.report import wording
from stratawise.report.html_table import HtmlTable
from stratawise.report.reported_estimates import ReportedEstimates, ReportedRow
from stratawise.report.survey_tables import interval_heading, part_name, verdicts_table
from stratawise.report.wording import interval, whole, with_error, with_unit

# With more rows in its tables, the map and the plot would not fit on the page.
_MOST_ROWS = 8
_DECIMALS_WITHOUT_ERROR = 9


def _bold(text: str) -> str:
    return Markup("<b>{}</b>").format(text) if text else text


def unit_of(estimates: ReportedEstimates, row: ReportedRow) -> str:
    """Return a row's unit, which says that it is of carbon if the target is known to be."""
    is_carbon = estimates.find(row.target, WHOLE, "total_co2e") is not None
    return row.unit.replace("/", " C/", 1) if is_carbon and "C" not in row.unit else row.unit


@dataclass(frozen=True)
class ChangeAnswer:
    """A target's change in the whole area, or net of the control in the project's area alone."""

    summary: SurveySummary
    estimates: ReportedEstimates
    change: ReportedRow

    def _row(self, statistic: str, part: Part = WHOLE) -> ReportedRow | None:
        return self.estimates.find(self.change.target, part, statistic)

    @property
    def is_net(self) -> bool:
        """Whether the control's change was taken off."""
        return self.change.statistic == "net_change"

    @property
    def claim(self) -> ReportedRow | None:
        """The change less the deduction, if one was asked for."""
        return self._row(f"conservative_{self.change.statistic}")

    @property
    def co2e(self) -> ReportedRow | None:
        """The claim, or else the change, in CO2e."""
        return self._row(f"{(self.claim or self.change).statistic}_co2e")

    @property
    def co2e_per_year(self) -> ReportedRow | None:
        """The same for each year."""
        return self._row(f"{(self.claim or self.change).statistic}_co2e_per_year")

    @property
    def unit(self) -> str:
        """The target's unit."""
        return unit_of(self.estimates, self.change)

    @property
    def domains(self) -> list[Part]:
        """The parts that the change holds for."""
        if not self.is_net:
            return [WHOLE]
        nets = self.estimates.in_force("net_change")
        return [row.part for row in nets if row.target == self.change.target and row.part != WHOLE]

    @property
    def hectares(self) -> float | None:
        """The area that the change holds for, if the frame has one."""
        sizes = [self._row("size", part) for part in self.domains]
        if not self.summary.plan.geometry["grid"] or None in sizes:
            return None
        return sum(size.estimate for size in sizes if size)

    @property
    def series(self) -> list[SeriesMean]:
        """The target's means in the linked rounds."""
        return [mean for mean in self.summary.series if mean.target == self.change.target]

    @property
    def project_change(self) -> float:
        """The change of the project's domains together, before the control's is taken off."""
        weighted = 0.0
        area = 0.0
        for domain in self.domains:
            change = self._row("change", domain)
            size = self._row("size", domain)
            assert change is not None and size is not None
            weighted += size.estimate * change.estimate
            area += size.estimate
        return weighted / area

    def table(self) -> HtmlTable:
        """Tabulate the claim, and below it the figures that it follows from."""
        headers = [self.change.target, self.unit or "Estimate", interval_heading(self.summary)]
        table = HtmlTable([*headers, "In all", "t CO₂e", "t CO₂e a year"])
        se = self.change.se
        deduction = self._row(self.change.statistic.replace("change", "deduction"))
        if self.claim and deduction:
            name = f"Claim, after a deduction of {wording.percent(deduction.estimate / 100)}"
            cells = [name, with_error(self.claim.estimate, se), "", *self._totals(self.claim)]
            table.add_row(*map(_bold, cells))
        name = "Net change" if self.is_net else "Change"
        table.add_row(name, *_with_interval(self.change), *self._totals(self.change))
        others = []
        if self.is_net:
            control_change = self.project_change - self.change.estimate
            if se <= wording.NEGLIGIBLE_ERROR * abs(self.change.estimate):
                # All sites changed alike, and rounding errors are not to be printed.
                control_change = round(control_change, _DECIMALS_WITHOUT_ERROR)
                se = 0
            others.append(["Change of the project", with_error(self.project_change, se), ""])
            others.append(["Change of the control", with_error(control_change, se), ""])
        for cells in [*others, *self._series_rows()]:
            table.add_row(*cells, "", "", "")
        return table

    def _totals(self, row: ReportedRow) -> list[str]:
        """Return a figure in all, in CO2e, and in CO2e a year, where each is known."""
        total = self._row(f"{row.statistic}_total")
        in_all = ""
        if total and not total.is_sum_over_cells and not self.co2e:
            in_all = wording.quantity(whole(total.estimate), total.unit)
        in_co2e = [self._row(f"{row.statistic}_co2e{ending}") for ending in ("", "_per_year")]
        return [in_all, *(whole(each.estimate) if each else "" for each in in_co2e)]

    def _series_rows(self) -> list[list[str]]:
        prefix = "net_" if self.is_net else ""
        first_round = self.series[0].round if self.series else None
        names = {f"{prefix}trend": f"{prefix}trend, per year"}
        if first_round != self.summary.since:
            names[f"{prefix}change_since_first"] = f"{prefix}change since round {first_round}"
        rows = []
        for statistic, name in names.items():
            row = self._row(statistic)
            if row:
                rows.append([name[0].upper() + name[1:].replace("_", " ", 1), *_with_interval(row)])
        return rows


def _with_interval(row: ReportedRow) -> list[str]:
    return [with_error(row.estimate, row.se), interval(row.lower, row.upper, row.se)]


@dataclass(frozen=True)
class FirstPage:
    """The few figures that answer the survey's question. The appendix has them all."""

    summary: SurveySummary
    estimates: ReportedEstimates

    @cached_property
    def _changes(self) -> dict[str, ReportedRow]:
        """Each target's change in the whole area, net of the control if there is one."""
        rows = [*self.estimates.in_force("change"), *self.estimates.in_force("net_change")]
        return {row.target: row for row in rows if row.part == WHOLE}

    @cached_property
    def change(self) -> ChangeAnswer | None:
        """The leading change: that of a stock of carbon, of any stock, or of the first target."""
        answers = [
            ChangeAnswer(self.summary, self.estimates, row) for row in self._changes.values()
        ]
        in_co2e = [answer for answer in answers if answer.co2e]
        stocks = [each for each in answers if density_area(self.summary.units[each.change.target])]
        return next(iter(in_co2e or stocks or answers), None)

    @cached_property
    def verdicts(self) -> list[Verdict]:
        """The verdicts that fit on the page. Targets that call for action come first."""
        urgency = {"above": 0, "not shown": 1, "below": 2}
        room = _MOST_ROWS // 2 if self.change else _MOST_ROWS
        ranked = sorted(self.summary.verdicts, key=lambda verdict: urgency[verdict.verdict])[:room]
        targets = [verdict.target for verdict in ranked]
        # Within a target, the whole area keeps its place before its parts.
        shown = [verdict for verdict in self.summary.verdicts if verdict in ranked]
        return sorted(shown, key=lambda verdict: targets.index(verdict.target))

    @property
    def spelt_out_verdicts(self) -> list[Verdict]:
        """The first verdict, and the first that is not shown, whose sentence says what would do."""
        undecided = [verdict for verdict in self.verdicts if verdict.verdict == "not shown"]
        if undecided and undecided[0] is not self.verdicts[0]:
            return [self.verdicts[0], undecided[0]]
        return self.verdicts[:1]

    @property
    def target(self) -> str | None:
        """The target that the page's map shows."""
        if self.change:
            return self.change.change.target
        if self.verdicts:
            return self.verdicts[0].target
        return next((mean.target for mean in self.estimates.whole_means), None)

    @cached_property
    def _all_other_means(self) -> list[ReportedRow]:
        """The means of the targets without a verdict or a leading change."""
        answered = {verdict.target for verdict in self.summary.verdicts}
        if self.change:
            answered.add(self.change.change.target)
        means = self.estimates.whole_means
        by_domain = [mean for mean in self.estimates.part_means if mean.part.kind == "domain"]
        if self.summary.reporting.control and by_domain and not self.summary.simulated:
            # A mean over project and control together answers nothing.
            means = sorted(
                by_domain, key=lambda row: row.part.name == self.summary.reporting.control
            )
        return [mean for mean in means if mean.target not in answered or self.summary.simulated]

    @property
    def means(self) -> list[ReportedRow]:
        """Those of the other means that fit on the page."""
        used = len(self.verdicts) + (len(self.change.table().rows) if self.change else 0)
        return self._all_other_means[: max(_MOST_ROWS - used, 0)]

    @property
    def is_abridged(self) -> bool:
        """Whether some verdicts or targets are only in the appendix."""
        lacks_verdicts = len(self.verdicts) < len(self.summary.verdicts)
        return lacks_verdicts or len(self.means) < len(self._all_other_means)

    def verdicts_table(self) -> HtmlTable:
        """Tabulate the page's verdicts."""
        return verdicts_table(self.summary, self.verdicts)

    def means_table(self) -> HtmlTable:
        """Tabulate the page's means, each with its change, or in a rehearsal with the truth."""
        level = interval_heading(self.summary)
        counted = "Composites" if self.summary.selection == "composite" else "Sites"
        headers = ["Target", "Part", "Mean", level, counted, "Change", level, "The true mean"]
        table = HtmlTable(headers, text_columns=2)
        for mean in self.means:
            change = self.estimates.find(mean.target, mean.part, "change")
            truth = ""
            if self.summary.simulated:
                place = "inside" if mean.lower <= mean.true_value <= mean.upper else "outside"
                truth = f"{with_error(mean.true_value, mean.se)}, {place} the interval"
            table.add_row(
                with_unit(mean.target, unit_of(self.estimates, mean)),
                "" if mean.part == WHOLE else part_name(self.summary, mean.part),
                _bold(with_error(mean.estimate, mean.se)),
                interval(mean.lower, mean.upper, mean.se),
                mean.n,
                *(_with_interval(change) if change else ["", ""]),
                truth,
            )
        return table

    @property
    def sampled(self) -> str | None:
        """When the round was sampled, in words, if that is known."""
        period = self.summary.period
        if period.date is None:
            return None
        is_span = period.first and period.last and period.first <= period.date <= period.last
        ends = dict.fromkeys([period.first, period.last] if is_span else [period.date])
        return " to ".join(in_words(datetime.date.fromisoformat(str(end))) for end in ends)
