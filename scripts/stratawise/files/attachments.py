"""Bytes that travel in a Parquet file, at no cost to those who read only its table.

A Parquet file ends with a footer that gives the position of each column. Readers skip whatever
the footer does not point to, so an attachment can stand just before it:

    columns | attachment | size of the attachment | footer | size of the footer | "PAR1"

The file's metadata would not do: it is part of the footer, which every reader loads in full.
"""

import os
import struct
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd

from stratawise.files.atomic import replacing
from stratawise.files.results import write_parquet

# What follows the footer of any Parquet file: the footer's size, and "PAR1".
_PARQUET_ENDING = struct.Struct("<I4s")
# What follows an attachment: its size, and a mark that tells it from the end of a column.
_ATTACHMENT_ENDING = struct.Struct("<Q8s")
_MARK = b"ATTACHED"


def write_with_attachment(path: Path, table: pd.DataFrame, details: Any, attachment: bytes) -> None:
    """Write a table and its details as `write_parquet` does, with an attachment in the file."""
    with replacing(path) as scratch:
        write_parquet(scratch, table, details)
        with scratch.open("rb+") as file:
            footer_start = _footer_start(file)
            file.seek(footer_start)
            footer = file.read()
            file.seek(footer_start)
            file.write(attachment)
            file.write(_ATTACHMENT_ENDING.pack(len(attachment), _MARK))
            file.write(footer)


def read_attachment(path: Path) -> bytes | None:
    """Return the attachment of a Parquet file, or None if it has none."""
    with path.open("rb") as file:
        attachment_end = _footer_start(file) - _ATTACHMENT_ENDING.size
        if attachment_end < 0:
            return None
        file.seek(attachment_end)
        size, mark = _ATTACHMENT_ENDING.unpack(file.read(_ATTACHMENT_ENDING.size))
        if mark != _MARK:
            return None
        file.seek(attachment_end - size)
        return file.read(size)


def _footer_start(file: BinaryIO) -> int:
    """Return the position at which the footer of an open Parquet file starts."""
    footer_end = file.seek(-_PARQUET_ENDING.size, os.SEEK_END)
    footer_size, _ = _PARQUET_ENDING.unpack(file.read())
    return footer_end - int(footer_size)
