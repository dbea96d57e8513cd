"""Find the columns that were not understood, and could bear on a result.

Such a column stops the run until the user says what it is. Notes, dates and other analytes cannot
bear on a result, and are passed over.
"""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from stratawise.errors import StratawiseError, counted, listing, setting
from stratawise.files.conversion import factor, kind_of, units_in
from stratawise.files.measurement_units import looks_like_unit
from stratawise.files.table import folded
from stratawise.lab import vocabulary
from stratawise.lab.column_clues import (
    DEPTH_HEADER,
    MOST_CELLS_EXAMINED,
    MOST_CELLS_SHOWN,
    belongs_to_unread_analyte,
    could_be_result,
    holds_notes_or_dates,
    is_censoring_flag,
)
from stratawise.lab.result_layout import ResultLayout
from stratawise.lab.sample_types import is_qc_type
from stratawise.measurements import depths

# These are searched for in folded headers, which are in lower case with underscores for spaces.
_FLAG_HEADER = re.compile(
    r"flag|qual(?!ity)|prefix|censor|detect(?!ion_?(l|quant))|valid|reject|reportable|accept"
    r"|approv|exclu|usable|^use$|operator_?sign|^sign$|modifier"
    r"|below|less_than|(^|_)(nd|cens|bdl|lo[dq]|dl|lt)(_|$)"
)
_UNIT_HEADER = re.compile("unit|uom|einheit|eenheid")
_LIMIT_HEADER = re.compile("lim|lo[dqr]|[mr]d?l")
_SAMPLE_TYPE_HEADER = re.compile("type|kind|code|qa|qc|class")
_MULTIPLIER_HEADER = re.compile("multipl|^scale|^factor$")
_METHOD_HEADER = re.compile(
    r"method|fraction|filter|dissolved|basis|matrix|media|extract|digest|leach|prep|speciation"
    r"|sieve"
)
# Depths of something other than the sample, such as that of the water table.
_OTHER_DEPTH_HEADER = re.compile("water|root|rock|till|plough|plow|peat|soil_depth")
# The first word of a header that gives the samples' layers.
_LAYER_WORD = re.compile(r"top|bottom|upper|lower|.*depth.*|layer")

_QC_CELL = re.compile(r"(?i)(.*\W)?(blank|spike|dup|duplicate|crm|qc|lcs|surrogate)(\W.*)?")
# A cell of this many characters or more is a remark, even if it mentions a blank or a duplicate.
_REMARK_LENGTH = 25
_ROLES = (*vocabulary.HEADERS, *depths.ROLES)


class UnreadColumn:
    """A column that was not understood, as it looks in the rows of one analyte's results.

    `cells` are its distinct cells there, without the empty one, and `examined` are the first of
    them. `wanted_unit` is the unit that the analyte's results are converted into.
    """

    def __init__(
        self,
        layout: ResultLayout,
        index: int,
        analyte: str,
        wanted_unit: str | None,
        distinct_cells: list[str],
    ) -> None:
        self.layout = layout
        self.lab = layout.lab
        self.index = index
        self.analyte = analyte
        self.wanted_unit = wanted_unit
        self.header = layout.lab.table.headers[index]
        self.folded_header = folded(self.header)
        self.cells = [cell for cell in distinct_cells if cell]
        self.examined = self.cells[:MOST_CELLS_EXAMINED]
        self.has_empty_cells = "" in distinct_cells
        self.varies = len(distinct_cells) > 1

    @property
    def examples(self) -> str:
        """The first few cells, as a message shows them."""
        return listing(self.cells, MOST_CELLS_SHOWN)

    def role_advice(self, role: str) -> str:
        """Return the advice to give the column this role, with a line if its analyte is clear."""
        key = f"{self.lab.key}.columns"
        if self.layout.is_long:
            return f"If so: {setting(key, {role: self.header})}."
        analytes = {results.analyte for results in self.layout.analyte_columns}
        if len(analytes) == 1 or self.is_named_after_analyte:
            return f"If so: {setting(key, {f'{self.analyte}_{role}': self.header})}."
        return f"If so, say of which analyte: name it in `{key}` as ANALYTE_{role}."

    @property
    def is_named_after_analyte(self) -> bool:
        """Whether the header starts with a name of the analyte."""
        prefixes = tuple(f"{folded(name)}_" for name in self.layout.lab_names[self.analyte])
        return self.folded_header.startswith(prefixes)

    @property
    def how_to_choose_rows(self) -> str:
        """The words that ask the user to choose rows by this column."""
        return self.lab.how_to_choose_rows(self.index)


def unread_column_problems(
    layout: ResultLayout, results: pd.DataFrame, wanted_units: Mapping[str, str | None]
) -> list[StratawiseError]:
    """Return a problem for each unused column of a table that could change its `results`."""
    lab = layout.lab
    rows_by_analyte = {
        str(analyte): (rows["position"].to_numpy(), rows["non_detect"].to_numpy())
        for analyte, rows in results.groupby("target")
    }
    problems = []
    # The settings may have given a column to an analyte that is not read this time.
    of_analytes = [name for role, name in lab.settings.columns.items() if role not in _ROLES]
    mapped = {index for name in of_analytes for index in lab.table.matches(name)}
    for index in sorted(lab.relevant - lab.used - mapped):
        if belongs_to_unread_analyte(layout, index):
            continue
        cells = np.array(lab.cells(index), object)
        for analyte, (positions, non_detect) in rows_by_analyte.items():
            analyte_cells = cells[positions]
            # A flag that only repeats what the result says changes nothing.
            if all(map(is_censoring_flag, set(analyte_cells[non_detect]))):
                analyte_cells = analyte_cells[~non_detect]
            distinct_cells = list(dict.fromkeys(analyte_cells))
            column = UnreadColumn(layout, index, analyte, wanted_units[analyte], distinct_cells)
            reason = why_column_matters(column)
            if reason:
                problems.append(lab.unclear_column_error(index, reason))
                break
    return problems


def why_column_matters(column: UnreadColumn) -> str | None:
    """Return why a column could change an analyte's results and what to do, or else None."""
    if not column.cells:
        return None
    is_note = holds_notes_or_dates(column.header, column.cells)
    if is_note and not all(map(is_censoring_flag, column.cells)):
        return None
    # The first check that finds a reason gives the advice.
    checks = (
        _check_for_flags,
        _check_for_known_units,
        _check_for_unknown_units,
        _check_for_quality_control,
        _check_for_multipliers,
        _check_for_analytes,
        _check_for_mixed_methods,
        _check_for_depths,
    )
    for check in checks:
        reason = check(column)
        if reason:
            return reason
    return None


def _check_for_flags(column: UnreadColumn) -> str | None:
    """Object to a column that may mark results as non-detects, or as not to be used."""
    has_signs = bool({"<", ">", "<="}.intersection(column.cells))
    if has_signs or _holds_only_flags(column) or _is_headed_as_flags_and_varies(column):
        return f"seems to hold flags ({column.examples}). {column.role_advice('qualifier')}"
    return None


def _holds_only_flags(column: UnreadColumn) -> bool:
    """Return whether the cells are all known flags, of which some mark a censored result."""
    marks = [
        cell for cell in column.examined if vocabulary.QUALIFIERS.get(cell.casefold()) != "detected"
    ]
    if not marks or not all(map(is_censoring_flag, marks)):
        return False
    if column.layout.is_long:
        return True
    # In a wide file, a column of nothing but ND is another analyte.
    is_shaped_like_analyte = not column.has_empty_cells or bool(units_in(column.header))
    return not (is_shaped_like_analyte and all(map(could_be_result, marks)))


def _is_headed_as_flags_and_varies(column: UnreadColumn) -> bool:
    """Return whether the header suggests flags, and words or 0 and 1 tell the rows apart."""
    if not column.varies:
        return False
    if not (column.is_named_after_analyte or _FLAG_HEADER.search(column.folded_header)):
        return False
    is_binary = set(column.cells) <= {"0", "1"}
    return is_binary or not all(map(could_be_result, column.examined))


def _check_for_known_units(column: UnreadColumn) -> str | None:
    """Object to a column of units that would change the results, or their detection limits."""
    settings = column.lab.settings
    if column.analyte in settings.units_of or not all(map(_is_ratio_unit, column.examined)):
        return None
    factors = {factor(cell, column.wanted_unit or "", settings.units) for cell in column.examined}
    if _results_state_unit(column):
        # Beside a result's own unit, only that of a limit could matter.
        role = "limit_unit"
        would_convert = bool(factors - {1, None})
        matters = would_convert and bool(_LIMIT_HEADER.search(column.folded_header))
    else:
        role = "unit"
        matters = factors != {1}
    if matters:
        return f"seems to hold units ({column.examples}). {column.role_advice(role)}"
    return None


def _check_for_unknown_units(column: UnreadColumn) -> str | None:
    """Object to a column headed as units that holds unknown ones, if no other unit is given."""
    if not _UNIT_HEADER.search(column.folded_header):
        return None
    if _results_state_unit(column) or column.analyte in column.lab.settings.units_of:
        return None
    if any(looks_like_unit(cell) and "/" in cell and not kind_of(cell) for cell in column.examined):
        return f"seems to hold units ({column.examples}). {column.role_advice('unit')}"
    return None


def _is_ratio_unit(cell: str) -> bool:
    """Return whether a cell is a known unit of one thing per another, such as mg/kg or t/ha."""
    kind = kind_of(cell)
    if kind is None:
        return False
    _numerator, denominator = kind
    return bool(denominator)


def _results_state_unit(column: UnreadColumn) -> bool:
    """Return whether the analyte has a unit in its heading, or the table has a column of units."""
    for results in column.layout.analyte_columns:
        if results.analyte == column.analyte and results.heading.units:
            return True
    return bool(column.lab.columns("unit"))


def _check_for_quality_control(column: UnreadColumn) -> str | None:
    """Object to a column that may mark some rows as blanks, spikes or duplicates."""
    header = column.folded_header
    # A code such as SC means something else in a column of soil types.
    may_hold_codes = column.varies and _SAMPLE_TYPE_HEADER.search(header) and "soil" not in header
    for cell in column.examined:
        is_qc_word = len(cell) < _REMARK_LENGTH and _QC_CELL.fullmatch(cell)
        is_qc_code = may_hold_codes and cell.isupper() and vocabulary.QC_CODE.fullmatch(cell)
        if is_qc_word or is_qc_code:
            return f"seems to mark quality control ({column.examples}). {_qc_advice(column)}"
    return None


def _qc_advice(column: UnreadColumn) -> str:
    """Return the advice to read a column as sample types, with the rows that this sets aside."""
    lab = column.lab
    count = sum(bool(is_qc_type(cell, lab.settings)) for cell in lab.cells(column.index))
    line = setting(f"{lab.key}.columns", {"qc": column.header})
    return f"If so: {line}, which sets aside {counted(count, 'row')}."


def _check_for_multipliers(column: UnreadColumn) -> str | None:
    """Object to a column of factors other than 1."""
    if _MULTIPLIER_HEADER.search(column.folded_header) and set(column.cells) - {"1", "1.0", "1,0"}:
        return (
            f"may have to be applied to the results ({column.examples}). Ask the lab for final "
            "ones."
        )
    return None


def _check_for_analytes(column: UnreadColumn) -> str | None:
    """Object to a column of analytes' names beside results that are read as one analyte."""
    if column.index not in column.lab.columns("analyte") or len(column.cells) == 1:
        return None
    if len(column.layout.result_columns) > 1:
        return None
    return (
        f"names several analytes ({column.examples}), which would all count as {column.analyte}. "
        "Name each target after one of them. If the column of their results has no usual header, "
        f"name it in `{column.lab.key}.columns.value`."
    )


def _check_for_mixed_methods(column: UnreadColumn) -> str | None:
    """Object to a column which shows that the results come from several methods or fractions."""
    if not _METHOD_HEADER.search(column.folded_header):
        return None
    methods = {cell.casefold() for cell in column.cells}
    if len(methods) == 1 or _is_another_analyte(column):
        return None
    return (
        f"shows that {column.analyte} was not measured in one way ({column.examples}). If they "
        f"are not comparable, {column.how_to_choose_rows}."
    )


def _is_another_analyte(column: UnreadColumn) -> bool:
    """Return whether a column holds measurements, such as "clay fraction", and no methods."""
    if column.layout.is_long or not all(map(could_be_result, column.examined)):
        return False
    # Methods may go by numbers too.
    return bool(units_in(column.header)) or "method" not in column.folded_header


def _check_for_depths(column: UnreadColumn) -> str | None:
    """Object to a column that may give the samples' depths, if no layers were read."""
    header = column.folded_header
    if not DEPTH_HEADER.search(header) or _OTHER_DEPTH_HEADER.search(header):
        return None
    if units_in(column.header) or _has_layer_columns(column):
        return None
    # One depth for all rows matters only if a target needs to know it.
    lacks_needed_depth = column.layout.needs_layers and not column.lab.settings.depth
    if len(column.cells) == 1 and not (lacks_needed_depth and "depth" in header):
        return None
    dialect = column.lab.table.dialect
    return (
        f"seems to hold depths ({column.examples}), but no top and bottom, and layers are not "
        f"averaged. Name both in `{dialect.key}.columns`, or have each cell read as a range with "
        f"`{dialect.key}.replace`. For one layer alone, {column.how_to_choose_rows}, and give its "
        f"{dialect.own_key('depth')}."
    )


def _has_layer_columns(column: UnreadColumn) -> bool:
    """Return whether any column of the table that was read is headed as a depth or a layer."""
    headers = column.lab.table.headers
    first_words = [folded(headers[index]).partition("_")[0] for index in column.lab.used]
    return any(map(_LAYER_WORD.fullmatch, first_words))
