"""What the rules need besides their files: a command, and a file of settings for each job.

That file is named after a digest of the job's code, its settings and the content of the user's
files. Unlike `params`, a new one reruns the job also where Snakemake has lost its records.
"""

import os
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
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
from stratawise.workflow.console import EXIT_BAD_INPUT, tell
from stratawise.workflow.input_digests import input_digest
from stratawise.workflow.long_lists import shortened
from stratawise.workflow.study import Study

Wildcards = Mapping[str, str]


@dataclass(frozen=True)
class UserErrors:
    """What bad input leads to while Snakemake reads the rules. No job has started by then."""

    in_module: bool
    """Whether another workflow has imported ours. It gets the error, and decides what follows."""

    @contextmanager
    def __call__(self) -> Iterator[None]:
        """End the run with one message if the block meets bad input."""
        try:
            yield
        except StratawiseError as error:
            if self.in_module:
                raise
            tell(f"Error: {error}")
            # Snakemake would answer the error itself with a traceback.
            sys.exit(EXIT_BAD_INPUT)


@dataclass(frozen=True)
class Jobs:
    """Makes the functions that rules use as `input` and `params`.

    Snakemake calls them only for the rules that it needs. So a study that cannot be designed, for
    example, can still be mapped.
    """

    study: Study
    scripts: Path
    """The folder of the rules' scripts."""
    in_conda: bool
    """Whether the jobs run in a conda environment, with the Python that is there."""
    exit_on_user_error: UserErrors

    def script(self, name: str) -> Callable[[Wildcards, int], list[str]]:
        """Return a function for `params` that gives the first words of a script's command line.

        The rule quotes them with `:q`, which suits the shell of each system.
        """
        python = "python" if self.in_conda else sys.executable

        # Snakemake keeps no record of a parameter that depends on `threads`, so moving the
        # installation reruns nothing.
        def command(wildcards: Wildcards, threads: int) -> list[str]:
            return [python, str(self.scripts / f"{name}.py"), "--threads", str(threads)]

        return command

    def listed(self, name: str) -> Callable[[Wildcards, Any], list[str]]:
        """Return a function for `params` that gives an input of any length in a few words."""

        def words(wildcards: Wildcards, input: Any) -> list[str]:
            return shortened(getattr(input, name))

        return words

    def sources(self, stage: type[Stage]) -> Callable[[Wildcards], list[str]]:
        """Return a function for `input` that gives the user's files that a stage reads.

        They include the files that are read along with them, such as a shapefile's table.
        """

        def source_files(wildcards: Wildcards) -> list[str]:
            files = []
            names_by_key = self._stage_settings(stage, wildcards).sources.paths
            for name in chain.from_iterable(names_by_key.values()):
                files += [str(path) for path in with_companions(Path(name))]
            # Several config keys may name the same file.
            return list(dict.fromkeys(files))

        return source_files

    def source_options(self, stage: type[Stage]) -> Callable[[Wildcards, object], list[str]]:
        """Return a function for `params` that gives the KEY=PATH values of `--sources`."""

        # Snakemake keeps no record of a parameter that depends on `input`.
        def options(wildcards: Wildcards, input: object) -> list[str]:
            sources = self._stage_settings(stage, wildcards).sources
            pairs = [f"{key}={path}" for key, names in sources.paths.items() for path in names]
            return shortened(pairs)

        return options

    def settings(
        self,
        script: str,
        stage: type[Stage],
        also: Callable[[Wildcards], object] | None = None,
        redo: Callable[[Wildcards], object] | None = None,
    ) -> Callable[[Wildcards], str]:
        """Return a function for `input` that writes a job's file of settings and gives its path.

        `also` gives whatever else the results rest on. If `redo` gives a true value, the job runs
        again although nothing that it rests on has changed.
        """

        def settings_file(wildcards: Wildcards) -> str:
            settings = self._stage_settings(stage, wildcards)
            code = code_digest(self.scripts / f"{script}.py")
            other_inputs = also(wildcards) if also else None
            digest = input_digest(settings, code, other_inputs)
            # A folder each, since Snakemake remembers what a folder held when it first looked.
            path = Path(paths.STATE, "settings", digest[:20], f"{script}.json")
            force_rerun = redo is not None and bool(redo(wildcards))
            _write_settings(path, settings, force_rerun)
            return str(path)

        return settings_file

    def _stage_settings(self, stage: type[Stage], wildcards: Wildcards) -> Stage:
        """Return a job's settings, or end the run with the reason why the job cannot be done."""
        with self.exit_on_user_error():
            self._check_can_run(stage)
            name = wildcards.get("target") or wildcards.get("run") or wildcards.get("round") or ""
            return self.study.settings(stage, name)

    def _check_can_run(self, stage: type[Stage]) -> None:
        """Raise an error if the study lacks something that this stage needs."""
        if stage in (FrameSettings, FitSettings, DesignSettings):
            self.study.check_sources()
            # Measuring the frame raises the errors that were held back while the rules were read.
            _ = self.study.extent
        if stage is DesignSettings:
            self.study.config.require_size()
        if stage is SimulatedFieldSettings and not self.study.config.has_rehearsal:
            raise StratawiseError("no target has a model to simulate results from.", key="rehearse")


def _write_settings(path: Path, settings: Stage, force_rerun: bool) -> None:
    """Bring a job's file of settings up to date.

    Snakemake reruns a job if this file is both newer and other than it was. So to force a rerun,
    the present time goes into the file.
    """
    fields = plain(settings.model_dump())
    if force_rerun or not path.exists():
        written = time.time_ns() if force_rerun else None
        write_json(path, {"settings": fields, "written": written})
        return
    stored = read_json(path)
    if stored["settings"] != fields:
        # The digest is the same, so only paths or hints differ. The old date prevents a rerun.
        status = path.stat()
        write_json(path, stored | {"settings": fields})
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
