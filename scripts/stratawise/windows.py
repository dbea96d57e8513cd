"""Where Windows has other rules than Linux and macOS: names, the length of paths, and quoting."""

import re
import shlex
import sys
from pathlib import Path

from stratawise.errors import StratawiseError

# Whatever follows a dot, these name devices and not files.
_DEVICE_NAME = re.compile(r"(?i)(con|prn|aux|nul|(com|lpt)[0-9¹²³])(\..*)?")
# Unless long paths are switched on, a path holds 260 characters with the null that ends it.
_LONGEST_PATH = 259
# Our longest path within a study, that of a file on its way into a round's archive, with a round's
# name of about ten characters.
_LONGEST_OWN_PATH = 125
_PLAIN_WORD = re.compile(r"[\w.:/\\-]+")


def is_windows() -> bool:
    """Return whether this system is Windows."""
    return sys.platform == "win32"


def is_device_name(name: str) -> bool:
    """Return whether this system keeps the name for a device, so that no file can have it."""
    return is_windows() and bool(_DEVICE_NAME.fullmatch(name))


def quoted(word: str) -> str:
    """Return a word as the user must type it. Windows's cmd.exe knows only double quotes."""
    if not is_windows():
        return shlex.quote(word)
    return word if _PLAIN_WORD.fullmatch(word) else f'"{word}"'


def has_short_paths() -> bool:
    """Return whether this system limits a path to 260 characters."""
    if sys.platform == "win32":
        import winreg

        key_name = r"SYSTEM\CurrentControlSet\Control\FileSystem"
        try:
            with winreg.OpenKey(winreg.HKEY_LOCAL_MACHINE, key_name) as key:
                return not winreg.QueryValueEx(key, "LongPathsEnabled")[0]
        except OSError:
            return True
    return False


def check_path_lengths(study: Path) -> None:
    """Refuse a study whose paths would be too long. Such a file seems to be absent, unannounced."""
    if not has_short_paths():
        return
    root = study.absolute()
    lengths = [len(str(path)) for path in root.glob("data/**/*")]
    excess = max([len(str(root)) + _LONGEST_OWN_PATH, *lengths]) - _LONGEST_PATH
    if excess > 0:
        raise StratawiseError(
            f"paths in this study would be {excess} characters longer than Windows allows. Move "
            "the study to a shorter path, such as C:\\studies.",
            root,
        )
