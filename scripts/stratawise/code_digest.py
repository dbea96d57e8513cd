"""The digest of a source file and of all the library code that it can reach."""

import hashlib
import re
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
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


@cache
def code_digest(source: Path) -> str:
    digests = sorted(hashlib.sha256(path.read_bytes()).digest() for path in files_of(source))
    return hashlib.sha256(b"".join(digests)).hexdigest()
