"""Refuse a file before any memory is spent on it."""

import zipfile
from pathlib import Path

from stratawise.errors import StratawiseError


def check_size(path: Path, most: int, origin: str) -> None:
    """Refuse a file that is absent or too large, also when unpacked."""
    if not path.exists():
        raise StratawiseError("not found. Check the path.", origin)
    size = sum(one.stat().st_size for one in [path, *path.glob("*")])
    if size <= most and path.is_file() and zipfile.is_zipfile(path):
        try:
            with zipfile.ZipFile(path) as archive:
                size = sum(member.file_size for member in archive.infolist())
        except zipfile.BadZipFile:
            raise StratawiseError("is damaged. Save or copy it again.", origin) from None
    if size > most:
        raise StratawiseError(
            f"holds {size / 1e9:.1f} GB, and the limit is {most / 1e9:g} GB. "
            "Remove the rows and columns that the study does not use.",
            origin,
        )
