"""A workbook to fill in."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import Cell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.datavalidation import DataValidation

from stratawise.files.atomic import replacing

# Widths of columns are in characters.
_LEAST_WIDTH = 12
_HEADER_PADDING = 3


def write_form(path: Path, table: pd.DataFrame, choices: Mapping[str, Sequence[str]]) -> None:
    """Write a table as a workbook with one sheet. The columns in `choices` offer a list."""
    book = Workbook()
    sheet = book.active
    sheet.title = "Results"
    # The headers and the first column stay in sight.
    sheet.freeze_panes = "B2"
    for column, name in enumerate(table.columns, 1):
        for row, value in enumerate([name, *table[name]], 1):
            _fill_cell(sheet.cell(row, column), value)
        letter = get_column_letter(column)
        sheet.cell(1, column).font = Font(bold=True)
        sheet.column_dimensions[letter].width = max(len(name) + _HEADER_PADDING, _LEAST_WIDTH)
        if name in choices:
            options = ",".join(choices[name])
            drop_down = DataValidation(type="list", formula1=f'"{options}"')
            drop_down.add(f"{letter}2:{letter}{len(table) + 1}")
            sheet.add_data_validation(drop_down)
    with replacing(path) as scratch:
        book.save(scratch)


def _fill_cell(cell: Cell, value: object) -> None:
    """Put a value into a cell. Text is marked as text, so that it is never run as a formula."""
    if isinstance(value, str):
        # A workbook cannot hold most control characters.
        cell.value = re.sub(r"[\x00-\x1f]", " ", value)
        cell.data_type = "s"
        cell.number_format = "@"
    elif pd.notna(value):
        cell.value = value
