"""A workbook to fill in."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd
from openpyxl import Workbook
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.datavalidation import DataValidation

from stratawise.files.atomic import replacing


def write_form(path: Path, table: pd.DataFrame, choices: Mapping[str, Sequence[str]]) -> None:
    """One sheet, in which text is never a formula and some columns offer a list of choices."""
    book = Workbook()
    sheet = book.active
    sheet.title, sheet.freeze_panes = "Results", "B2"
    for k, name in enumerate(table.columns, 1):
        for row, value in enumerate([name, *table[name]], 1):
            cell = sheet.cell(row, k)
            if isinstance(value, str):
                cell.value = re.sub(r"[\x00-\x1f]", " ", value)
                cell.data_type, cell.number_format = "s", "@"
            elif pd.notna(value):
                cell.value = value
        letter = get_column_letter(k)
        sheet.cell(1, k).font = Font(bold=True)
        sheet.column_dimensions[letter].width = max(len(name) + 3, 12)
        if name in choices:
            rule = DataValidation(type="list", formula1=f'"{",".join(choices[name])}"')
            rule.add(f"{letter}2:{letter}{len(table) + 1}")
            sheet.add_data_validation(rule)
    with replacing(path) as scratch:
        book.save(scratch)
