"""Refuse a file before any memory is spent on it."""

import zipfile
from pathlib import Path

from stratawise.errors import StratawiseError


def check_size(path: Path, most_bytes: int, origin: str) -> None:
    """Refuse a file that is absent or too large, also when unpacked. Messages call it `origin`."""
    if not path.exists():
        raise StratawiseError("not found. Check the path.", origin)
    # A geodatabase is a folder of files.
    size = sum(entry.stat().st_size for entry in [path, *path.glob("*")])
    if size <= most_bytes and path.is_file() and zipfile.is_zipfile(path):
        size = _unpacked_size(path, origin)
    if size > most_bytes:
        raise StratawiseError(
            f"holds {size / 1e9:.1f} GB, and the limit is {most_bytes / 1e9:g} GB. "
            "Remove the rows and columns that the study does not use.",
            origin,
        )


def _unpacked_size(path: Path, origin: str) -> int:
    try:
        with zipfile.ZipFile(path) as archive:
            return sum(member.file_size for member in archive.infolist())
    except zipfile.BadZipFile:
        raise StratawiseError("is damaged. Save or copy it again.", origin) from None
