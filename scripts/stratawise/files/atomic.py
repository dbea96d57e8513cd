"""Writes that happen whole or not at all."""

import json
import math
import os
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from stratawise import windows
from stratawise.files.file_access import make_writable

# On Windows, a virus scanner or OneDrive holds a new file open for a moment.
_SECONDS_BEFORE_RETRIES = (0.05, 0.2, 0.75)


def rename(source: Path, target: Path) -> None:
    """Rename a file or folder, and sync the folder that holds it so as to outlast a power cut."""
    make_writable(target)
    _replace_patiently(source, target)
    # Windows and some network drives cannot sync a folder.
    with suppress(OSError):
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _replace_patiently(source: Path, target: Path) -> None:
    """Rename, and on Windows try a few times more if that is refused."""
    if windows.is_windows():
        for seconds in _SECONDS_BEFORE_RETRIES:
            with suppress(PermissionError):
                source.replace(target)
                return
            time.sleep(seconds)
    source.replace(target)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path of the same name, which replaces `path` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    # On Windows, a file from a `TemporaryDirectory` would stay closed to the user's colleagues.
    folder = path.with_name(f".partial-{secrets.token_hex(4)}")
    folder.mkdir()
    try:
        scratch = folder / path.name
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        rename(scratch, path)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def write_bytes(path: Path, content: bytes) -> None:
    """Write a file whole or not at all, and make its folder if need be."""
    with replacing(path) as scratch:
        scratch.write_bytes(content)


def copy_file(source: Path, path: Path) -> None:
    """Copy a file's content whole or not at all, without holding it in memory."""
    with replacing(path) as scratch:
        shutil.copyfile(source, scratch)


def write_text(path: Path, text: str) -> None:
    """Write text as UTF-8, whole or not at all."""
    write_bytes(path, text.encode())


def plain(value: Any) -> Any:
    """Return the value in JSON's own types. A number that is not finite becomes None."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def write_json(path: Path, content: Any) -> None:
    """Write content, which may hold NumPy's arrays and numbers, as indented JSON."""
    write_text(path, json.dumps(plain(content), indent=1, ensure_ascii=False) + "\n")


def read_json(path: Path) -> Any:
    """Return the content of a JSON file in UTF-8."""
    return json.loads(path.read_text(encoding="utf-8"))
