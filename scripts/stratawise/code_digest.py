"""The digest of a source file and of all the library code that it can reach."""

import hashlib
import re
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
# Gives the dotted path below the package, and the imported names, also over several lines.
_IMPORT = re.compile(r"^\s*from stratawise([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
# A file name in double quotes, such as that of a report's page.
_TEMPLATE_NAME = re.compile(r'"(\w+\.(?:html|css|js))"')


@cache
def _dependencies(path: Path) -> set[Path]:
    """Return the modules that a file imports anywhere, and the templates that it names.

    The source is searched as text, so lazy imports count too, and nothing is run.
    """
    text = path.read_text(encoding="utf-8")
    candidates = []
    for module, imported_names in _IMPORT.findall(text):
        location = _PACKAGE.joinpath(*module.split("."))
        candidates.append(location.with_suffix(".py"))
        # From a package, each imported name may be a module.
        candidates += [location / f"{name}.py" for name in re.findall(r"\w+", imported_names)]
    for name in _TEMPLATE_NAME.findall(text):
        candidates.append(path.with_name(name))
        candidates.append(path.parent / "templates" / name)
    return {candidate for candidate in candidates if candidate.is_file()}


def files_of(script: Path) -> set[Path]:
    """Return a source file, and all the library's files that it reaches by any chain of imports."""
    reached = set()
    waiting = [script]
    while waiting:
        path = waiting.pop()
        if path not in reached:
            reached.add(path)
            waiting += _dependencies(path)
    return reached


@cache
def code_digest(source: Path) -> str:
    """Return a digest of the content of a source file and of all that it reaches, not of paths."""
    digests = sorted(hashlib.sha256(path.read_bytes()).digest() for path in files_of(source))
    return hashlib.sha256(b"".join(digests)).hexdigest()
