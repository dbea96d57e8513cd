"""The digest of a script and of all the library code that it can reach."""

import re
from functools import cache
from pathlib import Path

from stratawise.files.digests import digest_of, file_digest

_PACKAGE = Path(__file__).resolve().parents[1]
_IMPORT = re.compile(r"^\s*from stratawise([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _needs(path: Path) -> set[Path]:
    """The modules that a file imports anywhere, and the templates beside it that it names."""
    text, found = path.read_text(encoding="utf-8"), set()
    for module, names in _IMPORT.findall(text):
        base = _PACKAGE.joinpath(*module.split("."))
        candidates = [
            base.with_suffix(".py"),
            *(base / f"{n}.py" for n in re.findall(r"\w+", names)),
        ]
        found |= {candidate for candidate in candidates if candidate.is_file()}
    for name in re.findall(r'"(\w+\.(?:html|css|js))"', text):
        found |= {
            p for p in (path.with_name(name), path.parent / "templates" / name) if p.is_file()
        }
    return found


def files_of(script: Path) -> set[Path]:
    found, waiting = set(), [script]
    while waiting:
        if (path := waiting.pop()) not in found:
            found.add(path)
            waiting += _needs(path)
    return found


_digest = cache(file_digest)


def code_digest(script: Path) -> str:
    return digest_of(sorted(_digest(path) for path in files_of(script)))
