"""Tell samples from quality control, by their ids and their types."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from fnmatch import fnmatchcase

from stratawise.config.survey import LabFormat
from stratawise.errors import StratawiseError, counted, setting
from stratawise.lab import remark_words, vocabulary
from stratawise.lab.lab_table import LabTable

# Labs add these to the number of a sample that they spiked or measured twice.
_QC_ENDINGS = (" MS", " MSD", "-MS", "-MSD", " DU", " DUP")


def quality_control_rows(
    lab: LabTable, ids: list[str], qc_ids: Collection[str], is_known: Sequence[bool]
) -> tuple[set[int], list[StratawiseError]]:
    """Return the rows that their id, status or sample type marks as quality control.

    Also return a problem for each sample type that is not known. `is_known` marks the rows that
    name a site.
    """
    qc_rows = _rows_marked_by_name(lab, ids, qc_ids)
    problems = []
    for column in lab.columns("qc"):
        lab.used.add(column)
        for name, rows in _rows_by_cell(lab.cells(column)).items():
            if is_qc_type(name, lab.settings):
                qc_rows.update(rows)
    for column in lab.columns("qc"):
        for name, rows in _rows_by_cell(lab.cells(column)).items():
            unclear_rows = [row for row in rows if row not in qc_rows]
            if unclear_rows and is_qc_type(name, lab.settings) is None:
                is_routine = _seem_routine(unclear_rows, ids, is_known, qc_rows)
                problems.append(_unknown_type_error(lab, column, unclear_rows, is_routine))
    return qc_rows, problems


def _rows_marked_by_name(lab: LabTable, ids: list[str], qc_ids: Collection[str]) -> set[int]:
    """Return the rows whose id, lab number or status is one of quality control."""
    statuses = lab.use_cells("status")
    lab_numbers = lab.cells(next(iter(lab.columns("lab_id")), None))
    return {
        row
        for row, text in enumerate(ids)
        if text in qc_ids
        or statuses[row].casefold() == "qc"
        or lab_numbers[row].endswith(_QC_ENDINGS)
    }


def _rows_by_cell(cells: list[str]) -> dict[str, list[int]]:
    """Return the rows in which each distinct cell of a column stands."""
    rows = defaultdict(list)
    for row, cell in enumerate(cells):
        rows[cell].append(row)
    return rows


def _seem_routine(
    rows: list[int], ids: list[str], is_known: Sequence[bool], qc_rows: set[int]
) -> bool:
    """Return whether these rows are sites that have no other sample, as a duplicate would have."""
    other_rows = set(range(len(ids))) - qc_rows - set(rows)
    other_ids = {ids[row] for row in other_rows}
    return all(is_known[row] and ids[row] not in other_ids for row in rows)


def _unknown_type_error(
    lab: LabTable, column: int, rows: list[int], is_routine: bool
) -> StratawiseError:
    """Return the error for the rows of one sample type, with a line if they seem routine."""
    name = lab.cells(column)[rows[0]]
    key = f"{lab.key}.sample_types"
    advice = f"Say in `{key}` whether it is routine or qc."
    if is_routine:
        advice = f"If they are ordinary samples: {setting(key, {name: 'routine'})}; else write qc."
    text = (
        f'holds "{name}" in {counted(len(rows), "row")}, which may mark quality control. {advice}'
    )
    return lab.unclear_column_error(column, text, rows[0])


def is_qc_id(text: str, settings: LabFormat) -> bool:
    """Return whether an id fits the setting `qc`, or holds a usual word of quality control."""
    is_listed = any(fnmatchcase(text.casefold(), pattern.casefold()) for pattern in settings.qc)
    return is_listed or bool(vocabulary.QC_ID.fullmatch(text))


def is_qc_type(sample_type: str, settings: LabFormat) -> bool | None:
    """Return whether a sample type marks quality control, or None if the type is not known."""
    declared = {word.casefold(): meaning for word, meaning in settings.sample_types.items()}
    if sample_type.casefold() in declared:
        return declared[sample_type.casefold()] == "qc"
    if (
        vocabulary.QC_ID.fullmatch(sample_type)
        or vocabulary.QC_CODE.fullmatch(sample_type)
        or sample_type.casefold() in vocabulary.YES
    ):
        return True
    if not sample_type or vocabulary.ROUTINE_SAMPLE_TYPE.fullmatch(sample_type):
        return False
    return False if remark_words.marks_rerun(sample_type) else None
