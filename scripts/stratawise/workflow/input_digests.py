"""Digests of what a result was made from. Neither paths nor dates play a part."""

import glob
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeVar

from stratawise.config.load import CONFIG_FILE
from stratawise.config.stages import Stage
from stratawise.errors import StratawiseError, raise_all, suggest
from stratawise.files.digests import DigestCache, digest_of
from stratawise.files.sidecars import is_sidecar

AnyStage = TypeVar("AnyStage", bound=Stage)
# Paths, by the config key that names them.
Files = Mapping[str, Sequence[str]]


def find_files(root: Path, names: Sequence[str]) -> list[str]:
    """Return these paths, with the files that match in place of each pattern, all from `root`.

    A pattern that nothing matches stays as it is, for `check_files` to report.
    """
    files = []
    for name in names:
        matches = [] if (root / name).exists() else _matches(root, name)
        data_sets = [match for match in matches if not is_sidecar(root / match)]
        files += [Path(match).as_posix() for match in data_sets] or [name]
    return list(dict.fromkeys(files))


def _matches(root: Path, pattern: str) -> list[str]:
    """Return the paths that match a pattern. A Mac may hand "ü" back as "u" and two dots."""
    for spelling in (pattern, *(unicodedata.normalize(form, pattern) for form in ("NFC", "NFD"))):
        # Unlike `Path.glob`, this takes absolute patterns and passes over hidden files.
        matches = glob.glob(spelling, root_dir=root, recursive=True)  # noqa: PTH207
        if matches:
            return sorted(matches)
    return []


def check_files(files: Files) -> None:
    """Raise an error that lists every missing file."""
    problems = []
    for key, names in files.items():
        problems += [_missing_file(name, key) for name in names if not Path(name).exists()]
    raise_all(problems)


def _missing_file(name: str, key: str) -> StratawiseError:
    """Return the error for a path that leads nowhere, with the nearest name in its folder."""
    path = Path(name)
    siblings = [sibling.name for sibling in sorted(path.parent.glob("*")) if sibling.is_file()]
    text = f'there is no file "{name}". Paths start at the study\'s folder. '
    text += suggest(path.name, siblings)
    return StratawiseError(text.strip(), CONFIG_FILE, key=key)


def with_sources(settings: AnyStage, files: Files, digest: DigestCache) -> AnyStage:
    """Return the settings with these source files, and with the digests of their content."""
    check_files(files)
    digests = {}
    for key, names in files.items():
        digests[key] = [part for name in names for part in digest.of_source(Path(name))]
    sources = settings.sources.with_paths(files).model_copy(update={"digests": digests})
    return settings.model_copy(update={"sources": sources})


def input_digest(settings: Stage, *dependencies: object) -> str:
    """Return a digest of a stage's settings and of the content of its source files.

    `dependencies` are whatever else the result rests on, such as the digests of earlier results.
    """
    # Each path gives way to its config key, so that moving a file changes nothing.
    sources = settings.sources.with_paths({key: [key] for key in settings.sources.paths})
    without_paths = settings.model_copy(update={"sources": sources})
    fields = without_paths.model_dump(exclude=settings.hints)
    # The order of the layers counts, since the first sets the grid.
    layer_order = list(sources.layers)
    return digest_of([fields, layer_order, *dependencies])
