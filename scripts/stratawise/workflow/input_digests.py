"""Digests of what a result was made from. Neither paths nor dates play a part."""

from collections.abc import Mapping
from pathlib import Path
from typing import TypeVar

from stratawise.config.load import CONFIG_FILE
from stratawise.config.stages import Stage
from stratawise.errors import StratawiseError, raise_all, suggest
from stratawise.files.digests import DigestCache, digest_of

AnyStage = TypeVar("AnyStage", bound=Stage)


def check_files(files: Mapping[str, str]) -> None:
    """Raise an error that lists every missing file. `files` maps config keys to paths."""
    problems = []
    for key, name in files.items():
        path = Path(name)
        if path.exists():
            continue
        siblings = [sibling.name for sibling in sorted(path.parent.glob("*")) if sibling.is_file()]
        text = f'there is no file "{name}". Paths start at the study\'s folder. '
        text += suggest(path.name, siblings)
        problems.append(StratawiseError(text.strip(), CONFIG_FILE, key=key))
    raise_all(problems)


def with_sources(settings: AnyStage, files: Mapping[str, str], digest: DigestCache) -> AnyStage:
    """Return the settings with these source files, and with the digests of their content.

    `files` maps config keys to paths.
    """
    check_files(files)
    digests = {key: digest.of_source(Path(name)) for key, name in files.items()}
    sources = settings.sources.with_paths(files).model_copy(update={"digests": digests})
    return settings.model_copy(update={"sources": sources})


def input_digest(settings: Stage, *dependencies: object) -> str:
    """Return a digest of a stage's settings and of the content of its source files.

    `dependencies` are whatever else the result rests on, such as the digests of earlier results.
    """
    # Each path gives way to its config key, so that moving a file changes nothing.
    sources = settings.sources.with_paths({key: key for key in settings.sources.paths})
    without_paths = settings.model_copy(update={"sources": sources})
    fields = without_paths.model_dump(exclude=settings.hints)
    # The order of the layers counts, since the first sets the grid.
    layer_order = list(sources.layers)
    return digest_of([fields, layer_order, *dependencies])
