"""The advice on a table that names sites, but in which no analyte was found."""

from stratawise.errors import StratawiseError, listing
from stratawise.files.table import CELLS_TO_INSPECT
from stratawise.lab.analyte_names import MOST_HEADERS_LISTED, mapping_advice, names_alike
from stratawise.lab.column_clues import could_be_result, holds_notes_or_dates
from stratawise.lab.lab_table import LabTable
from stratawise.lab.result_layout import ResultLayout


def nothing_to_read_error(layout: ResultLayout) -> StratawiseError:
    """Return the error for a table that says nothing of its sites."""
    table = layout.lab.table
    analytes = layout.derivation.needed_analytes
    advice = mapping_advice(analytes, layout.unread_bare_names, "field.analytes")
    return table.error(
        f"has no column for {listing(analytes)} and none for status, only "
        f"{listing(table.headers, MOST_HEADERS_LISTED)}. {advice} If it has a row for each result, "
        "name its columns analyte and value in `field.columns`."
    )


def unread_rows_error(layout: ResultLayout) -> StratawiseError | None:
    """Return the error for a table that seems to have a row for each result of some analyte."""
    lab = layout.lab
    analytes = layout.derivation.needed_analytes
    if layout.is_long:
        if not _names_any(layout, layout.unread_names):
            return None
        advice = mapping_advice(analytes, layout.unread_names, f"{lab.key}.analytes")
        return lab.table.error(f"has no row for {listing(analytes)}. {advice}")
    name_column = _column_of_names(layout)
    value_columns = lab.columns("value") or _columns_of_numbers(lab)
    if name_column is None or not value_columns:
        return None

    headers = lab.table.headers
    opening = f'seems to have a row for each result, with the analyte in "{headers[name_column]}".'
    if len(value_columns) == 1:
        roles = {"analyte": headers[name_column], "value": headers[value_columns[0]]}
        line = lab.table.dialect.own_setting("columns", roles)
        return lab.table.error(f"{opening} If so: {line}.")
    candidates = listing((headers[column] for column in value_columns), MOST_HEADERS_LISTED)
    return lab.table.error(
        f"{opening} Name that column as analyte in `{lab.key}.columns`, and as value the one with "
        f"the results: {candidates}."
    )


def _names_any(layout: ResultLayout, names: list[str]) -> bool:
    """Return whether any of these names may be that of an analyte."""
    mapped = {name for lab_names in layout.lab_names.values() for name in lab_names}
    if mapped.intersection(names):
        return True
    return any(names_alike(analyte, names) for analyte in layout.derivation.needed_analytes)


def _column_of_names(layout: ResultLayout) -> int | None:
    """Return the first unread column in which several rows have the same name of an analyte."""
    lab = layout.lab
    for column in [*lab.columns("analyte"), *lab.unused]:
        cells = lab.cells(column)[:CELLS_TO_INSPECT]
        repeated = [cell for cell in dict.fromkeys(cells) if cell and cells.count(cell) > 1]
        is_note = holds_notes_or_dates(lab.table.headers[column], repeated)
        if not is_note and _names_any(layout, repeated):
            return column
    return None


def _columns_of_numbers(lab: LabTable) -> list[int]:
    """Return the unread columns in which most cells could be results, and not all are the same."""
    columns = []
    for column in lab.unused:
        cells = set(lab.cells(column)[:CELLS_TO_INSPECT]) - {""}
        if len(cells) > 1 and 2 * sum(map(could_be_result, cells)) > len(cells):
            columns.append(column)
    return columns
