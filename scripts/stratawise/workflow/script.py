"""Turn a function into a script, with an option for each of its parameters.

`settings` comes from a config or from a job's file of settings. Names and numbers are required.
Paths default to where a study keeps those files.
"""

import argparse
import gc
import inspect
import logging
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NoReturn

from threadpoolctl import threadpool_limits

from stratawise.config.stages import Stage
from stratawise.errors import StratawiseError, suggest
from stratawise.files.atomic import read_json
from stratawise.files.digests import DigestCache
from stratawise.parallel import THREADS_VARIABLE
from stratawise.workflow.console import logged
from stratawise.workflow.input_digests import with_sources
from stratawise.workflow.study import Study

# A path with the script's names in braces, or a function of the study and those that it takes.
Default = str | Callable[..., Sequence[str | Path]]


@dataclass(frozen=True)
class Script:
    function: Callable[..., None]
    title: str
    defaults: Mapping[str, Default]

    @cached_property
    def _kinds(self) -> dict[str, Any]:
        return {
            name: p.annotation for name, p in inspect.signature(self.function).parameters.items()
        }

    def __call__(self) -> NoReturn:
        options = self.parse(None)
        os.environ[THREADS_VARIABLE] = str(options.threads)
        # Threaded linear algebra rounds differently for each number of cores.
        os.environ.update({f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")})
        os.environ["VECLIB_MAXIMUM_THREADS"] = "1"
        gc.freeze()
        gc.enable()
        with logged(self.title.format(**vars(options)), options.log), threadpool_limits(1):
            self.run(options)
        # All is written. Taking the libraries apart again would add a third of a second.
        logging.shutdown()
        os._exit(0)

    def parse(self, arguments: Sequence[str] | None) -> argparse.Namespace:
        parser = argparse.ArgumentParser(description=inspect.getdoc(self.function))
        for name, kind in self._kinds.items():
            flag, default = f"--{name.replace('_', '-')}", self.defaults.get(name)
            if kind in (str, int):
                parser.add_argument(flag, type=kind, required=True)
            elif default:
                text = (
                    f"default: {default}"
                    if isinstance(default, str)
                    else "default: as the study has them"
                )
                several = None if kind is Path else "*"
                parser.add_argument(flag, type=Path, nargs=several, metavar="PATH", help=text)
        add, either = parser.add_argument, parser.add_mutually_exclusive_group().add_argument
        add(
            "--sources",
            nargs="*",
            default=[],
            metavar="KEY=PATH",
            help="files in place of those that these config keys name",
        )
        add(
            "-d",
            "--directory",
            type=Path,
            default=Path(),
            help="the study's folder, for the defaults",
        )
        either("--config", type=Path, help="default: config/config.yaml in that folder")
        either("--settings", type=Path, help="the settings that the workflow wrote for a job")
        add("--log", type=Path, help="file for the log")
        add("--threads", type=int, default=1, help="results do not depend on it")
        return parser.parse_args(arguments)

    def run(self, options: argparse.Namespace) -> None:
        study = cache(lambda: Study.open(options.directory, options.config))
        names = {
            name: getattr(options, name) for name, kind in self._kinds.items() if kind in (str, int)
        }
        found = {"settings": self._settings(options, study, names), **names}
        for name, default in self.defaults.items():
            found[name] = getattr(options, name)
            if found[name] is None and isinstance(default, str):
                found[name] = options.directory / default.format(**names)
            elif found[name] is None and callable(default):
                taken = {
                    k: v for k, v in names.items() if k in inspect.signature(default).parameters
                }
                found[name] = [options.directory / path for path in default(study(), **taken)]
        self.function(**found)

    def _settings(
        self, options: argparse.Namespace, study: Callable[[], Study], names: dict[str, Any]
    ) -> Stage:
        stage: type[Stage] = self._kinds["settings"]
        name = next((value for value in names.values() if isinstance(value, str)), "")
        files = dict(item.partition("=")[::2] for item in options.sources)
        stored = stage(**read_json(options.settings)["settings"]) if options.settings else None
        known = (stored or stage.of(study().config, name)).sources.paths
        for key in set(files) - set(known):
            raise StratawiseError(
                f'this script reads no "{key}". {suggest(key, known)}', key="--sources"
            )
        if not stored:
            return study().settings(stage, name, files)
        return (
            stored if known | files == known else with_sources(stored, known | files, DigestCache())
        )
