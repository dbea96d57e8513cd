"""Turn a function into a script, with an option for each of its parameters.

The annotation of a parameter says how it is filled:

- `settings`, a `Stage`, comes from a config or from the file that the workflow wrote for the job.
- A `str` or an `int` is a wildcard of the rule, such as a target or a tile. Its option is
  required, unless it may be None.
- A `Path` or a list of them defaults to where a study keeps those files. `@FILE.list` stands for
  the lines of that file.
"""

import argparse
import inspect
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from stratawise.config.stages import Stage
from stratawise.errors import StratawiseError, suggest
from stratawise.files.atomic import read_json
from stratawise.files.digests import DigestCache
from stratawise.parallel import ONE_THREAD_FOR_LINEAR_ALGEBRA, THREADS_VARIABLE
from stratawise.workflow.console import log_job
from stratawise.workflow.input_digests import with_sources
from stratawise.workflow.lifetime import end_with_the_run
from stratawise.workflow.long_lists import expanded
from stratawise.workflow.study import Study

# The default of a path option is a pattern with wildcards in braces, or a function that gives
# several paths. The function gets the study, and those wildcards that it has parameters for.
Default = str | Callable[..., Sequence[str | Path]]

_OPTIONAL_TEXT = str | None
_WILDCARD_TYPES = (str, int, _OPTIONAL_TEXT)


@dataclass(frozen=True)
class Script:
    """The command line of a rule's function. Calling it runs the function, and exits on failure."""

    function: Callable[..., None]
    title: str
    """The job's first message, which may have wildcards in braces."""
    defaults: Mapping[str, Default]
    """The default of each path option, by the name of its parameter."""
    without_wildcard: "Script | None" = None
    """The title and the defaults that apply if an optional wildcard is not given."""

    def __call__(self) -> None:
        end_with_the_run()
        options = self.parse(None)
        os.environ[THREADS_VARIABLE] = str(options.threads)
        # For the libraries that load later. `threadpool_limits` sees to those that are loaded.
        os.environ.update(ONE_THREAD_FOR_LINEAR_ALGEBRA)
        with log_job(self.title_for(options), options.log), threadpool_limits(1):
            self.run(options)

    def title_for(self, options: argparse.Namespace) -> str:
        """Return the job's first message. Users count the parts of a large frame from 1."""
        title = self._variant(options).title.format(**vars(options))
        tile = getattr(options, "tile", 0)
        return f"{title}, part {tile + 1}" if tile else title

    def _variant(self, options: argparse.Namespace) -> "Script":
        """Return the script whose title and defaults suit these options."""
        if self.without_wildcard and None in self._wildcards(options).values():
            return self.without_wildcard
        return self

    def _wildcards(self, options: argparse.Namespace) -> dict[str, str | int | None]:
        return {
            name: getattr(options, name)
            for name, parameter_type in self._parameter_types.items()
            if parameter_type in _WILDCARD_TYPES
        }

    @cached_property
    def _parameter_types(self) -> dict[str, Any]:
        parameters = inspect.signature(self.function).parameters
        return {name: parameter.annotation for name, parameter in parameters.items()}

    def parse(self, arguments: Sequence[str] | None) -> argparse.Namespace:
        """Parse these arguments, or with None those of the process."""
        parser = argparse.ArgumentParser(description=inspect.getdoc(self.function))
        for name, parameter_type in self._parameter_types.items():
            flag = f"--{name.replace('_', '-')}"
            if parameter_type == _OPTIONAL_TEXT:
                parser.add_argument(flag)
            elif parameter_type in _WILDCARD_TYPES:
                parser.add_argument(flag, type=parameter_type, required=True)
            elif name in self.defaults:
                default = self.defaults[name]
                default_text = default if isinstance(default, str) else "as the study has them"
                parser.add_argument(
                    flag,
                    type=Path,
                    nargs=None if parameter_type is Path else "*",
                    metavar="PATH",
                    help=f"default: {default_text}",
                )
        _add_common_options(parser)
        return parser.parse_args(expanded(sys.argv[1:] if arguments is None else arguments))

    def run(self, options: argparse.Namespace) -> None:
        """Call the function with the parsed options, and with defaults for the paths not given."""
        wildcards = self._wildcards(options)
        defaults = self._variant(options).defaults
        invocation = _Invocation(options, wildcards)
        settings = invocation.settings(self._parameter_types["settings"])
        files = {name: invocation.files(name, default) for name, default in defaults.items()}
        self.function(settings=settings, **wildcards, **files)


def _add_common_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that every script has."""
    parser.add_argument(
        "--sources",
        nargs="*",
        default=[],
        metavar="KEY=PATH",
        help="files in place of those that these config keys name; repeat a key for tiles",
    )
    parser.add_argument(
        "-d", "--directory", type=Path, default=Path(), help="the study's folder, for the defaults"
    )
    origin = parser.add_mutually_exclusive_group()
    origin.add_argument("--config", type=Path, help="default: config/config.yaml in that folder")
    origin.add_argument(
        "--settings", type=Path, help="the settings that the workflow wrote for a job"
    )
    parser.add_argument("--log", type=Path, help="file for the log")
    parser.add_argument("--threads", type=int, default=1, help="results do not depend on it")


@dataclass(frozen=True)
class _Invocation:
    """One run of a script, which turns its options into the function's arguments."""

    options: argparse.Namespace
    wildcards: dict[str, str | int | None]

    @cached_property
    def _study(self) -> Study:
        """The study is opened only if need be: a script that is given everything runs anywhere."""
        return Study.open(self.options.directory, self.options.config)

    def files(self, parameter: str, default: Default) -> Path | list[Path]:
        """Return the path or paths for a parameter: those of its option, or else its default."""
        given: Path | list[Path] | None = getattr(self.options, parameter)
        if given is not None:
            return given
        root: Path = self.options.directory
        if isinstance(default, str):
            return root / default.format(**self.wildcards)
        accepted = inspect.signature(default).parameters
        wildcards = {name: value for name, value in self.wildcards.items() if name in accepted}
        return [root / path for path in default(self._study, **wildcards)]

    def settings(self, stage: type[Stage]) -> Stage:
        """Return the settings from `--settings` or the config, with the files of `--sources`."""
        if not self.options.settings:
            # The wildcard that is text names the stage's target, run or round.
            name = next((value for value in self.wildcards.values() if isinstance(value, str)), "")
            configured = stage.of(self._study.config, name)
            return self._study.settings(stage, name, self._replaced_sources(configured))

        stored = stage(**read_json(self.options.settings)["settings"])
        files = stored.sources.paths | self._replaced_sources(stored)
        if files == stored.sources.paths:
            return stored
        return with_sources(stored, files, DigestCache())

    def _replaced_sources(self, settings: Stage) -> dict[str, list[str]]:
        """Return the paths of `--sources` by config key. Refuse a key that the settings lack."""
        known_keys = settings.sources.paths
        files: dict[str, list[str]] = {}
        for option in self.options.sources:
            key, _, path = option.partition("=")
            if key not in known_keys:
                text = f'this script reads no "{key}". {suggest(key, known_keys)}'
                raise StratawiseError(text, key="--sources")
            files.setdefault(key, []).append(path)
        return files
