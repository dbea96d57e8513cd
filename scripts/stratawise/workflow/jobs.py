"""What the rules need besides their files: a command, and a file of settings for each job.

That file is named after a digest of the job's code, its settings and the content of the user's
files. Unlike `params`, a new one reruns the job also where Snakemake has lost its records.
"""

import os
import shlex
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stratawise.code_digest import code_digest
from stratawise.config.stages import (
    DesignSettings,
    FitSettings,
    FrameSettings,
    SimulatedFieldSettings,
    Stage,
)
from stratawise.errors import StratawiseError
from stratawise.files.atomic import plain, read_json, write_json
from stratawise.files.digests import with_companions
from stratawise.workflow import paths
from stratawise.workflow.console import tell
from stratawise.workflow.input_digests import input_digest
from stratawise.workflow.study import Study

Wildcards = Mapping[str, str]


@contextmanager
def exit_on_user_error() -> Iterator[None]:
    """End with one message. The rules' functions all run before any job starts."""
    try:
        yield
    except StratawiseError as error:
        tell(f"Error: {error}")
        # Snakemake would answer an exception, even SystemExit, with a traceback.
        os._exit(2)


def _name(wildcards: Wildcards) -> str:
    return wildcards.get("target") or wildcards.get("run") or wildcards.get("round") or ""


@dataclass(frozen=True)
class Jobs:
    """Each method returns a function for a rule, which runs only if the rule is wanted."""

    study: Study
    scripts: Path
    in_conda: bool

    def script(self, name: str) -> Callable[[Wildcards, int], str]:
        """Snakemake keeps no record of what depends on `threads`, so moving us reruns nothing."""
        words = ["python" if self.in_conda else sys.executable, str(self.scripts / f"{name}.py")]
        return lambda wildcards, threads: f"{shlex.join(words)} --threads {threads}"

    def _settings(self, stage: type[Stage], wildcards: Wildcards) -> Stage:
        with exit_on_user_error():
            if stage in (FrameSettings, FitSettings, DesignSettings):
                self.study.check_sources()
                _ = self.study.extent
            if stage is DesignSettings:
                self.study.config.require_size()
            if stage is SimulatedFieldSettings and not self.study.config.modelled:
                raise StratawiseError(
                    "no target has a model to simulate results from.", key="rehearse"
                )
            return self.study.settings(stage, _name(wildcards))

    def sources(self, stage: type[Stage]) -> Callable[[Wildcards], list[str]]:
        """The user's files that a stage reads, with those that are read along with them."""

        def files(wildcards: Wildcards) -> list[str]:
            named = self._settings(stage, wildcards).sources.paths.values()
            return list({str(one): None for name in named for one in with_companions(Path(name))})

        return files

    def source_options(self, stage: type[Stage]) -> Callable[[Wildcards, Any], list[str]]:
        return lambda wildcards, input: [
            f"{key}={path}" for key, path in self._settings(stage, wildcards).sources.paths.items()
        ]

    def settings(
        self,
        script: str,
        stage: type[Stage],
        also: Callable[[Wildcards], object] = lambda _: None,
        redo: Callable[[Wildcards], object] = lambda _: None,
    ) -> Callable[[Wildcards], str]:
        """`also` gives what else the results rest on, and `redo` says if they must be made anew."""

        def file(wildcards: Wildcards) -> str:
            settings = self._settings(stage, wildcards)
            stamp = input_digest(
                settings, code_digest(self.scripts / f"{script}.py"), also(wildcards)
            )
            # A folder each, since Snakemake remembers what a folder held when it first looked.
            path = Path(paths.STATE, "settings", stamp[:20], f"{script}.json")
            _store(path, plain(settings.model_dump()), bool(redo(wildcards)))
            return str(path)

        return file


def _store(path: Path, settings: dict[str, Any], redo: bool) -> None:
    """Snakemake reruns a job if this file is both newer and other than it was."""
    if redo or not path.exists():
        write_json(path, {"settings": settings, "written": time.time_ns() if redo else None})
    elif (stored := read_json(path))["settings"] != settings:
        dates = path.stat()
        write_json(path, stored | {"settings": settings})
        os.utime(path, ns=(dates.st_atime_ns, dates.st_mtime_ns))
