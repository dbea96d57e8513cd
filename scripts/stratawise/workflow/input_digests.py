"""Stamps: digests of what a result was made from. Neither paths nor dates play a part."""

from collections.abc import Mapping
from pathlib import Path
from typing import TypeVar

from stratawise.config.load import CONFIG_FILE
from stratawise.config.stages import Stage
from stratawise.errors import StratawiseError, raise_all, suggest
from stratawise.files.digests import DigestCache, digest_of

AnyStage = TypeVar("AnyStage", bound=Stage)


def check_files(files: Mapping[str, str]) -> None:
    """`files` are by the config keys that name them."""
    problems = []
    for key, name in files.items():
        if not (path := Path(name)).exists():
            beside = [other.name for other in sorted(path.parent.glob("*")) if other.is_file()]
            text = f'there is no file "{name}". Paths start at the study\'s folder. '
            text += suggest(path.name, beside)
            problems.append(StratawiseError(text.strip(), CONFIG_FILE, key=key))
    raise_all(problems)


def with_sources(settings: AnyStage, files: Mapping[str, str], digest: DigestCache) -> AnyStage:
    """The settings with their sources at these paths, and with the digests of those."""
    check_files(files)
    digests = {key: digest.of_source(Path(name)) for key, name in files.items()}
    sources = settings.sources.with_paths(files).model_copy(update={"digests": digests})
    return settings.model_copy(update={"sources": sources})


def input_digest(settings: Stage, *earlier: object) -> str:
    """`earlier` are the stamps of the results that this one is made from."""
    unplaced = settings.sources.with_paths({key: key for key in settings.sources.paths})
    own = settings.model_copy(update={"sources": unplaced}).model_dump(exclude=settings.hints)
    # The order of the layers counts, since the first sets the grid.
    return digest_of([own, list(unplaced.layers), *earlier])
