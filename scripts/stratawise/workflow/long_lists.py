"""Lists that are too long for a command line. `@FILE.list` stands for that file's lines."""

from collections.abc import Iterable
from pathlib import Path

from stratawise.files.atomic import write_text
from stratawise.files.digests import digest_of
from stratawise.workflow import paths

# A line of Windows's shell holds 8,191 characters, and a command has up to three long lists.
_MOST_CHARACTERS = 1000
_SUFFIX = ".list"


def shortened(items: Iterable[object]) -> list[str]:
    """Return the items as words of a command line or, if they are many, a file that lists them."""
    words = list(map(str, items))
    lines = "\n".join(words)
    # Between two percent signs Windows's shell reads a variable, also within quotes.
    if len(lines) <= _MOST_CHARACTERS and "%" not in lines:
        return words
    path = Path(paths.STATE, "lists", f"{digest_of(words)[:20]}{_SUFFIX}")
    if not path.exists():
        write_text(path, lines)
    return [f"@{path.as_posix()}"]


def expanded(arguments: Iterable[str]) -> list[str]:
    """Return a command's arguments, with the lines of each list in place of its name."""
    words = []
    for word in arguments:
        path = Path(word.removeprefix("@"))
        if word.startswith("@") and path.suffix == _SUFFIX and path.is_file():
            words += path.read_text(encoding="utf-8").splitlines()
        else:
            words.append(word)
    return words
