"""The verifier's workbook, made from what the ledger records of an estimate."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from stratawise.audit.linked_estimates import LinkedEstimates, ReadRound
from stratawise.audit.recorded_estimate import RecordedEstimate
from stratawise.config.derivation import target_of
from stratawise.fieldwork.round_derivation import cores_under, derivation_in
from stratawise.files.formula_book import BookSheet, CellFormula, write_book
from stratawise.frame.variables import MAPPED_CLASS
from stratawise.measurements.profiles import CoreSums, IncompleteError, Profile
from stratawise.measurements.reference_mass import with_reference_masses
from stratawise.records.survey_summary import SurveySummary
from stratawise.report.annex_calculation import calculation_sheet
from stratawise.report.annex_kinds import WorkingSheets, is_of_one_kind, write_target
from stratawise.report.annex_strata import has_formulas, means_sheet, values_sheet
from stratawise.report.definitions import definitions
from stratawise.report.reported_estimates import ReportedEstimates

# A longer sheet takes minutes to write and to open. The CSV files have every row.
_MOST_ROWS = 100_000
_SITE_COLUMNS = {
    "site_id": "Site",
    "domain": "Domain",
    "stratum": "Stratum",
    "composite": "Composite",
    "role": "Role",
    "assay": "Marked for the lab",
    "status": "Status",
    "sampled_on": "Sampled on",
    "x": "Planned x",
    "y": "Planned y",
    "actual_x": "Actual x",
    "actual_y": "Actual y",
    "moved_m": "Moved (m)",
    "flag": "Flag",
}
_STRATUM_COLUMNS = {
    "domain": "Domain",
    "stratum": "Stratum",
    "area_ha": "Area (ha)",
    "size": "Cells or units",
    "n": "Planned sites",
}
_LAYER_COLUMNS = {
    "site_id": "Site",
    "target": "Analyte",
    "top": "Top (cm)",
    "bottom": "Bottom (cm)",
    "value": "Value",
    "unit": "Unit",
    "non_detect": "Non-detect",
    "replicate": "Replicate",
    "text": "As written",
    "file": "File",
    "row": "Row",
}
_FINE_EARTH = "Fine earth (t/ha)"
_SOIL_MASS = "Soil mass (t/ha)"
_CONCENTRATION = "Concentration (%)"
_LAYER_STOCK = "Stock (t/ha)"
_RUNNING_SUMS = {_FINE_EARTH: "Fine earth so far", _LAYER_STOCK: "Stock so far"}
_CONTENTS = {
    "Calculation": "Formulas for the mean, the change and the claim, beside the recorded figures.",
    "Means": "Each stratum's mean and variance, from the sheet Values. Areas are in hectares, or "
    "in units for a list. Sites outside the population make an area unsure. That adds W² times "
    "the factor times the squared distance of the stratum's figure from that of its domain.",
    "Values": "Each site's value. Change one, and the calculation follows. Where a site has one "
    "result only, its stratum's variance of the change comes from the terms.",
    "Stocks": "Each core layer by layer. A site's value is the last running sum, or that "
    "interpolated at the soil mass.",
    "Layers": "Every result as it was read, with its file and row. A non-detect has its limit.",
    "Sites": "The planned and the actual positions, and what became of each site.",
    "Strata": "The strata and their areas.",
    "Estimates": "All figures that the ledger entry records.",
}


def write_annex(path: Path, recorded: RecordedEstimate, summary: SurveySummary) -> None:
    """Write the workbook of an estimate and of the round that its change is given since."""
    linked = LinkedEstimates.of(recorded)
    compared = {analysis.name for analysis in linked.history.pair.rounds}
    rounds = [each for each in linked.rounds if each.analysis.name in compared]
    estimates = ReportedEstimates.of(recorded.estimates)
    notes: list[str] = []
    listings = [
        _stocks_sheet(linked, rounds),
        _by_round("Layers", rounds, [_layers(each) for each in rounds], _LAYER_COLUMNS),
        _sites_sheet(rounds),
        _by_round(
            "Strata", rounds, [each.analysis.plan.strata.table for each in rounds], _STRATUM_COLUMNS
        ),
        BookSheet.of("Estimates", recorded.estimates),
    ]
    for sheet in listings:
        if len(sheet.rows) > _MOST_ROWS:
            del sheet.rows[_MOST_ROWS:]
            notes.append(
                f"{sheet.title} has its first {_MOST_ROWS:,} rows. The CSV files have all."
            )
    sheets = [*_working_sheets(linked, estimates, notes), *listings]
    lines = _about(recorded, summary, estimates, sheets, notes)
    about = BookSheet.of("About", pd.DataFrame(lines, columns=["About", "This workbook"]))
    write_book(path, [about, *sheets])


def _about(
    recorded: RecordedEstimate,
    summary: SurveySummary,
    estimates: ReportedEstimates,
    sheets: Sequence[BookSheet],
    notes: Sequence[str],
) -> Iterator[tuple[str, str]]:
    """Yield what the workbook is of, how to read it, and what must be known of its figures."""
    yield "Study", summary.plan.study
    yield "Round", summary.round + (", provisional" if summary.provisional else "")
    if summary.since:
        yield "Earlier round", summary.since
    yield f"Ledger entry {recorded.entry.number}", recorded.entry.hash
    if recorded.plan.geometry.extent:
        yield "Coordinates", recorded.plan.geometry.crs_name
    yield "Formulas", "If their cells are empty, allow editing, so that they are worked out."
    for name, text in definitions(summary, estimates).items():
        yield f"Target {name}", text
    for sheet in sheets:
        if sheet.rows:
            yield f"Sheet {sheet.title}", _CONTENTS[sheet.title]
    yield from (("Note", note) for note in dict.fromkeys(notes))
    yield from (("Revision", revision.in_words()) for revision in summary.revisions)
    yield from (("Warning", warning) for warning in summary.warnings)


def _working_sheets(
    linked: LinkedEstimates, estimates: ReportedEstimates, notes: list[str]
) -> list[BookSheet]:
    """Return the calculation and the two sheets that it rests on. Note each target left out."""
    history = linked.history
    sheets = WorkingSheets(calculation_sheet(), means_sheet(), values_sheet())
    for target in history.current.values:
        pair = history.pair if target in history.changes.rows else history.pair.only([-1])
        if not is_of_one_kind(pair, target):
            notes.append(f"The change of {target} has no formulas: its rounds differ in method.")
            pair = pair.only([-1])
        if len(sheets.values.rows) > _MOST_ROWS:
            notes.append(f"{target} has no formulas, since the sheet Values is full.")
        elif not all(has_formulas(analysis, target) for analysis in pair.rounds):
            name = target_of(target)
            notes.append(f"{name} has no formulas, since it is no plain mean of its strata.")
        else:
            write_target(sheets, pair, target, history, estimates)
    return list(sheets)


def _by_round(
    title: str, rounds: Sequence[ReadRound], tables: Sequence[pd.DataFrame], headers: dict[str, str]
) -> BookSheet:
    """Return a sheet with each round's table, in those of these columns that any has."""
    names = [each.analysis.name for each in rounds]
    table = pd.concat(tables, keys=names, names=["Round"]).filter(list(headers))
    return BookSheet.of(title, table.rename(columns=headers).reset_index("Round")[: _MOST_ROWS + 1])


def _layers(read: ReadRound) -> pd.DataFrame:
    values = read.observations.values
    derivation = derivation_in(read.analysis)
    layers = values.assign(unit=values["target"].map(derivation.analytes))
    for name, target in derivation.targets.items():
        if target.classes:
            # A class's number is not its code in the map, and would mislead.
            labels = values["value"].map(dict(enumerate(target.labels, 1)))
            layers["value"] = layers["value"].astype(object).mask(values["target"] == name, labels)
    return layers


def _sites_sheet(rounds: Sequence[ReadRound]) -> BookSheet:
    """Return each site's position and fate, and its class on any map under test."""
    headers = dict(_SITE_COLUMNS)
    tables = []
    for each in rounds:
        plan = each.analysis.plan
        sites = each.observations.dated_sites
        for name, target in plan.stated_targets.items():
            if target.map:
                column = MAPPED_CLASS + name
                headers[column] = f"{name} on the map"
                mapped = np.array(target.labels)[plan.variables[column].to_numpy(int)]
                sites = sites.assign(**{column: mapped})
        tables.append(sites)
    return _by_round("Sites", rounds, tables, headers)


def _stocks_sheet(linked: LinkedEstimates, rounds: Sequence[ReadRound]) -> BookSheet:
    """Return each core's layers, with the running sums from which its stock is read."""
    names = ["Round", "Target", "Site", "Top (cm)", "Bottom (cm)"]
    figures = [_FINE_EARTH, _CONCENTRATION, _LAYER_STOCK, *_RUNNING_SUMS.values()]
    sheet = BookSheet("Stocks", [*names, *figures, _SOIL_MASS])
    for each in rounds:
        for labels, sums in _cores(linked, each):
            _add_core(sheet, labels, sums)
    return sheet


def _cores(
    linked: LinkedEstimates, read: ReadRound
) -> Iterator[tuple[dict[str, object], CoreSums]]:
    """Yield the cells that name each core of each stock, with its running sums."""
    analysis = read.analysis
    derivation = with_reference_masses(derivation_in(analysis), linked.masses)
    for name, target in derivation.targets.items():
        if target.stock is None or target.stock.soil_mass == "densest":
            continue
        mass = target.stock.soil_mass
        labels: dict[str, object] = {"Round": analysis.name, "Target": name, _SOIL_MASS: mass}
        cores = cores_under(read.observations.values, analysis.protocol.estimation.non_detects)
        for site, results in cores.items():
            # The warnings name the cores that give no stock.
            with suppress(IncompleteError):
                sums = Profile(derivation, results).sums_down_core(target.stock, target.depth, mass)
                yield labels | {"Site": site}, sums


def _add_core(sheet: BookSheet, labels: dict[str, object], sums: CoreSums) -> None:
    first_row = sheet.next_row
    layers = zip(sums.layers, np.diff(sums.masses), np.diff(sums.stocks), strict=True)
    for (top, bottom), fine_earth, stock in layers:
        row = sheet.add(labels | {"Top (cm)": top, "Bottom (cm)": bottom})
        sheet.fill(_FINE_EARTH, row, fine_earth)
        sheet.fill(_CONCENTRATION, row, 100 * stock / fine_earth)
        product = f"{sheet.cell(_FINE_EARTH, row)}*{sheet.cell(_CONCENTRATION, row)}/100"
        sheet.fill(_LAYER_STOCK, row, CellFormula(product))
        for summed, header in _RUNNING_SUMS.items():
            cells = f"{sheet.cell(summed, first_row)}:{sheet.cell(summed, row)}"
            sheet.fill(header, row, CellFormula(f"SUM({cells})"))
