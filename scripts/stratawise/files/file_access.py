"""Replacing and removing files under Windows's rules, which guard open and read-only files."""

import shutil
import stat
from collections.abc import Iterable
from pathlib import Path

from stratawise.errors import StratawiseError, raise_all

# Windows's code for a file that another program has open.
_SHARING_VIOLATION = 32


def _in_use_error(path: Path) -> StratawiseError:
    """Return the error for a file that another program has open."""
    text = "is open in another program, such as Excel or QGIS. Close it and run again."
    return StratawiseError(text, path)


def explain_os_error(error: OSError) -> str:
    """Return the system's message, or ours if the cause is that the user has a file open."""
    # Windows often says no more than that access is denied.
    if isinstance(error, PermissionError):
        for name in (error.filename2, error.filename):
            if isinstance(name, str | Path) and _is_open(Path(name)):
                return str(_in_use_error(Path(name)))
    return str(error)


def check_not_in_use(paths: Iterable[Path]) -> None:
    """Raise an error that lists those of these files, or of these folders' files, that are open."""
    problems = []
    for path in paths:
        files = path.rglob("*") if path.is_dir() else [path]
        problems += [_in_use_error(file) for file in files if _is_open(file)]
    raise_all(problems)


def _is_open(path: Path) -> bool:
    """Return whether another program keeps a file from being removed or replaced."""
    try:
        # This changes nothing, and needs the same access as removing does.
        path.rename(path)
    except OSError as error:
        return getattr(error, "winerror", None) == _SHARING_VIOLATION
    return False


def make_writable(path: Path) -> None:
    """Let the owner write to a file, without which Windows neither replaces nor removes it."""
    if path.is_file() and not path.is_symlink():
        mode = path.stat().st_mode
        if not mode & stat.S_IWUSR:
            path.chmod(mode | stat.S_IWUSR)


def remove(path: Path) -> None:
    """Remove a file, or a folder with all that is in it, also if read-only. It may be absent."""
    if path.is_dir() and not path.is_symlink():
        for entry in path.rglob("*"):
            make_writable(entry)
        shutil.rmtree(path)
    else:
        make_writable(path)
        path.unlink(missing_ok=True)
