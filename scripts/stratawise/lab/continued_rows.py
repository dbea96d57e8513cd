"""Rows that leave out their id or their position, because the row above has it."""

from dataclasses import replace

import numpy as np

from stratawise.arrays import Flags
from stratawise.errors import StratawiseError, counted
from stratawise.lab.lab_table import LabTable
from stratawise.measurements.depths import layers_of


def fill_down(lab: LabTable, columns: list[int]) -> None:
    """Copy these columns into the rows that lack them all and continue the sample above.

    A row does if its layer starts where that of the row above ends, or if it has a further analyte
    of the sample. With the setting `fill_down`, every row does.
    """
    table = lab.table
    is_blank = np.ones(len(lab), bool)
    for column in columns:
        is_blank &= np.array([cell in ("", None) for cell in table.columns[column]], bool)
    if not is_blank[1:].any() or is_blank.all():
        return
    continues = is_blank.copy() if lab.settings.fill_down else _continuing_rows(lab, is_blank)
    filled_columns = list(table.columns)
    for column in columns:
        cells = list(table.columns[column])
        for row in np.flatnonzero(continues[1:]) + 1:
            cells[row] = cells[row - 1]
        filled_columns[column] = cells
    if continues.any():
        lab.table = replace(table, columns=filled_columns)
        lab.table.notes.append(
            f"{table.cite()}: {counted(int(continues.sum()), 'row')} with no "
            f'"{table.headers[columns[0]]}" were taken to continue the sample above.'
        )


def _continuing_rows(lab: LabTable, is_blank: Flags) -> Flags:
    """Return the blank rows that can only belong to the sample above them."""
    try:
        every_row = np.ones(len(lab), bool)
        layers = layers_of(lab.table, every_row, lab.settings.columns, lab.irrelevant).layers
    except StratawiseError:
        # The reading of the results reports this.
        return np.zeros(len(lab), bool)
    analytes = lab.cells(next(iter(lab.columns("analyte")), None))
    lab_numbers = lab.cells(next(iter(lab.columns("lab_id")), None))
    continues = np.zeros(len(lab), bool)
    seen: set[tuple[str, str]] = set()
    for row in range(len(lab)):
        measurement = (analytes[row], str(layers[row]))
        if not is_blank[row]:
            seen = set()
        elif seen and measurement not in seen:
            is_next_layer = layers[row, 0] == layers[row - 1, 1]
            is_next_analyte = analytes[row] not in ("", analytes[row - 1])
            # Each layer has a lab number of its own, but a sample's analytes share one.
            is_same_sample = lab_numbers[row] in ("", lab_numbers[row - 1])
            continues[row] = is_next_layer or (is_next_analyte and is_same_sample)
        if is_blank[row] and not continues[row]:
            seen = set()
        else:
            seen.add(measurement)
    return continues
