"""Windows's rules for files and command lines, put in place of this system's."""

import errno
import os
import re
import stat
from pathlib import Path

from stratawise import windows

ACCESS_DENIED = 5
SHARING_VIOLATION = 32
LONGEST_COMMAND = 8191


def refusal(code, *paths):
    error = PermissionError(errno.EACCES, "Access is denied", os.fspath(paths[0]))
    error.filename2 = os.fspath(paths[1]) if paths[1:] else None
    error.winerror = code
    return error


def put_in(monkeypatch):
    """Return a set. Files in it are open in another program, so they cannot be moved or removed.

    A read-only file cannot be removed or replaced either, not even by root.
    """
    open_files = set()
    real_unlink = os.unlink
    real_replace = os.replace

    def is_read_only(path, dir_fd=None):
        try:
            return not os.stat(path, dir_fd=dir_fd).st_mode & stat.S_IWUSR
        except FileNotFoundError:
            return False

    def unlink(path, *, dir_fd=None):
        if Path(path).resolve() in open_files:
            raise refusal(SHARING_VIOLATION, path)
        if is_read_only(path, dir_fd):
            raise refusal(ACCESS_DENIED, path)
        real_unlink(path, dir_fd=dir_fd)

    def replace(source, target):
        if Path(source).resolve() in open_files:
            raise refusal(SHARING_VIOLATION, source, target)
        if source != target and (Path(target).resolve() in open_files or is_read_only(target)):
            raise refusal(ACCESS_DENIED, source, target)
        real_replace(source, target)

    monkeypatch.setattr(windows, "is_windows", lambda: True)
    for name in ("unlink", "remove"):
        monkeypatch.setattr(os, name, unlink)
    for name in ("rename", "replace"):
        monkeypatch.setattr(os, name, replace)
    return open_files


def words_of(line):
    """Split a line as cmd.exe and the C runtime do, if no backslash stands before a quote."""
    assert len(line) <= LONGEST_COMMAND
    assert not re.search(r"%.+%", line), "cmd.exe would read a variable"
    assert not re.search(r"[&|<>^]", re.sub(r'"[^"]*"', "", line)), "cmd.exe would act on this"
    return [word.replace('"', "") for word in re.findall(r'(?:"[^"]*"|[^\s"])+', line)]
