"""What the rules need to know of a study: files, stamps, commands and resources.

Every rule has a stamp among its inputs: an empty file named after the digest of its code, its
settings and the content of the user's files, whose dates play no part. Unlike `params`, a new
stamp reruns a job also where Snakemake has lost its records.
"""

import contextlib
import json
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from stratawise.audit.ledger import Ledger
from stratawise.code_digest import code_digest
from stratawise.config.load import CONFIG_FILE
from stratawise.config.survey import Round
from stratawise.config.trials import Trial, trials
from stratawise.errors import StratawiseError, suggest
from stratawise.files.atomic import read_json, write_json, write_text
from stratawise.files.digests import digest_of
from stratawise.study import layout
from stratawise.study.context import Study, field_files, has_results, sealed_rounds
from stratawise.workflow.script import tell

_STATE = Path(layout.STATE)


@contextlib.contextmanager
def _refusing() -> Iterator[None]:
    """End with one message. All of this runs before any job starts."""
    try:
        yield
    except StratawiseError as error:
        tell(f"Error: {error}")
        # Snakemake would answer an exception, even SystemExit, with a traceback.
        os._exit(2)


def start(home: Path, overrides: Mapping[str, Any], workflow: Any) -> "Flow":
    with _refusing():
        flow = Flow(home, Study.open(Path(), None, dict(overrides)))
        flow.check_rounds()
    deployment = getattr(workflow.deployment_settings, "deployment_method", ())
    conda = any(method.name == "CONDA" for method in deployment)
    resolved = json.dumps(flow.config.model_dump(exclude_unset=True), ensure_ascii=False)
    config_file = _STATE / f"config-{digest_of(resolved)[:16]}.json"
    if not config_file.exists():
        write_text(config_file, resolved)
    # Kept out of the commands, so that moving the study or the installation reruns nothing.
    os.environ["STRATAWISE_PYTHON"] = "python" if conda else sys.executable
    os.environ["STRATAWISE_SCRIPTS"] = str(home / "scripts")
    os.environ["STRATAWISE_CONFIG"] = str(config_file)
    return flow


class Flow:
    """Methods that take wildcards are the rules' input functions. They check what their stage
    needs only if it is wanted, so a sealed round is estimated even when the rasters are gone.
    """

    def __init__(self, home: Path, study: Study) -> None:
        self.home, self.study, self.config = home, study, study.config
        self.environment = str(home / "envs/stratawise.yaml")

    def check_rounds(self) -> None:
        Ledger(self.study.root).recover()
        sealed = sealed_rounds(self.study.root)
        for name, declared in self.config.rounds.items():
            about_files = declared.given("supersedes", "amendment", "complete")
            for key, named in (
                ("rounds", name * bool(about_files)),
                (f"rounds.{name}.change_since", declared.change_since),
            ):
                if named and named not in sealed:
                    raise StratawiseError(
                        f'{CONFIG_FILE}: {key}: there is no sealed round "{named}". '
                        f"{suggest(named, sealed)}"
                    )
        for name in self.rounds:
            chain = [name]
            while (before := self._since(chain[-1])) and before not in chain:
                chain.append(before)
            if before:
                raise StratawiseError(
                    f"{CONFIG_FILE}: rounds.{name}.change_since: leads back to round {before}. "
                    "Name an earlier round."
                )

    @cached_property
    def _measured(self) -> dict[str, int]:
        """The frame's tiles and, roughly, its units. A grid is measured once."""
        frame = self.config.frame
        self.study.check_files()
        if frame.table:
            return {"tiles": 1, "units": self.study.path(frame.table.path).stat().st_size // 10}
        key = [self.study.frame_stamp(), self.config.tile_cells, self._code("build_frame")]
        store = _STATE / f"grid-{digest_of(key)[:16]}.json"
        with contextlib.suppress(OSError, ValueError):
            return dict(read_json(store))
        from stratawise.study.grids import grid_geometry

        grid = grid_geometry(self.study).grid
        assert grid is not None
        size = {"tiles": len(grid.tiles(self.config.tile_cells)), "units": grid.rows * grid.columns}
        write_json(store, size)
        return size

    @cached_property
    def _size(self) -> dict[str, int]:
        with contextlib.suppress(StratawiseError):
            return self._measured
        return {"tiles": 1, "units": 0}

    @property
    def tiles(self) -> range:
        return range(self._size["tiles"])

    def _mapped(self, candidate: str | None = None) -> list[str]:
        """The stored names of the maps that the study's design, or a candidate, rests on."""
        every = self.study.all_targets()
        names = [
            f"{n}@{candidate}" if f"{n}@{candidate}" in every else n for n in self.config.targets
        ]
        return [name for name in names if every[name].source in ("kriging", "proxy")]

    # Files

    def _check_inputs(self) -> None:
        with _refusing():
            _ = self._measured

    def frame_sources(self, _: Any) -> list[str]:
        self._check_inputs()
        return list(self.study.frame_files().values())

    def frame(self) -> list[str]:
        return [layout.FRAME_TILE.format(tile=tile) for tile in self.tiles]

    def prior_sources(self, _: Any) -> list[str]:
        self._check_inputs()
        return list(self.study.prior_files().values())

    def prior_rounds(self, _: Any) -> list[str]:
        names = self.config.prior.rounds if self.config.prior else []
        with _refusing():
            for name in set(names) - set(self.rounds):
                raise StratawiseError(
                    f'{CONFIG_FILE}: prior.rounds: there is no round "{name}" with field files. '
                    f"{suggest(name, self.rounds)}"
                )
        return [f"{layout.ROUND_RESULTS.format(round=n)}/{layout.OBSERVATIONS}" for n in names]

    def map_tiles(self, target: str) -> list[str]:
        return [layout.MAP_TILE.format(target=target, tile=tile) for tile in self.tiles]

    def map_outputs(self) -> list[str]:
        return (
            [layout.MAP_TABLE] if self.config.frame.table else [layout.PREDICTION, layout.VARIANCE]
        )

    @property
    def maps(self) -> list[str]:
        return [
            pattern.format(target=name) for name in self._mapped() for pattern in self.map_outputs()
        ]

    def knowledge(self, candidate: str | None = None) -> list[str]:
        """The frame, and the model and map of each target."""
        maps = [
            [layout.MODEL.format(target=n), *self.map_tiles(n)] for n in self._mapped(candidate)
        ]
        return self.frame() + [file for files in maps for file in files]

    def design_inputs(self, _: Any) -> list[str]:
        self._check_inputs()
        with _refusing():
            self.config.require_size()
        return self.knowledge()

    def rehearsal_inputs(self, _: Any) -> list[str]:
        with _refusing():
            if not self.config.modelled:
                raise StratawiseError(
                    "no target has a model to simulate results from.", key="rehearse"
                )
        return self.knowledge()

    def design_outputs(self) -> list[str]:
        bounded = self.config.strata.method in ("bounds", "cum_root_f")
        return [layout.UNITS, layout.STRATA, layout.SUMMARY] + [layout.BOUNDS] * bounded

    @cached_property
    def rounds(self) -> list[str]:
        """The sealed rounds that have field files."""
        root = self.study.root
        return [name for name in sealed_rounds(root) if has_results(root, name)]

    def _field_digests(self, name: str) -> dict[str, str]:
        files = field_files(self.study.root, name)
        return {
            str(p): self.study.digest(p)
            if layout.is_field_table(p.name.removesuffix("-wal"))
            else ""
            for p in files
        }

    def _since(self, name: str) -> str | None:
        revisits = None
        with contextlib.suppress(OSError, ValueError, KeyError):
            revisits = read_json(self.study.path(layout.ROUNDS) / name / "plan/plan.json")[
                "revisits"
            ]
        earlier = self.config.rounds.get(name, Round()).change_since or revisits
        return earlier if earlier in self.rounds else None

    def earlier_round(self, wildcards: Any) -> list[str]:
        earlier = self._since(wildcards.round)
        return (
            [f"{layout.ROUND_RESULTS.format(round=earlier)}/{layout.ESTIMATES}"] if earlier else []
        )

    def round_reports(self) -> list[str]:
        return [layout.report(layout.ROUND_RESULTS.format(round=n)) for n in self.rounds]

    def defaults(self) -> list[str]:
        """The design, its rehearsal if there is a model, and each round with field files."""
        folders = [layout.DESIGN] + [layout.REHEARSAL] * bool(self.config.modelled)
        reports = [layout.report(folder) for folder in folders] if self.config.is_sized else []
        wanted = self.maps + reports + self.round_reports()
        # With nothing to do and nothing sealed, asking for the design explains what it lacks.
        return wanted if wanted or sealed_rounds(self.study.root) else [layout.SUMMARY]

    @cached_property
    def runs(self) -> dict[str, Trial]:
        with _refusing():
            return trials(self.config)

    def run_inputs(self, wildcards: Any) -> list[str]:
        return self.knowledge(self.runs[wildcards.run].design)

    def first_run(self, _: Any) -> str:
        return layout.COMPARE_STRATA.format(run=next(iter(self.runs)))

    def run_surveys(self, _: Any) -> list[str]:
        return [layout.COMPARE_SURVEYS.format(run=name) for name in self.runs]

    # Stamps and commands

    def _code(self, script: str) -> str:
        return code_digest(self.home / "scripts" / f"{script}.py")

    def stamp(self, script: str, *keys: str) -> Callable[[Any], str]:
        """The stamp of a script's code, of what a STAGE rests on, and of dotted config keys."""

        def digest(wildcards: Any) -> str:
            parts: list[Any] = [self._code(script)]
            if {"FRAME", "MAP", "DESIGN"} & set(keys):
                self._check_inputs()
            for key in keys:
                parts.append(self._stage(key, wildcards) if key.isupper() else self._setting(key))
            # A folder each, since Snakemake remembers what a folder held when it first looked.
            stamp = _STATE / "stamps" / digest_of(parts)[:20] / script
            if not stamp.exists():
                write_text(stamp, "")
            return str(stamp)

        return digest

    def _setting(self, key: str) -> Any:
        value = self.config.model_dump()
        for part in key.split("."):
            value = value[part]
        return value

    def _stage(self, stage: str, wildcards: Any) -> Any:
        study = self.study
        if stage == "ROUND":
            plan = sorted((study.path(layout.ROUNDS) / wildcards.round / "plan").glob("*.*"))
            declared = self.config.rounds.get(wildcards.round, Round()).model_dump()
            reporting = self.config.reporting.model_dump(exclude={"basemap"})
            sealed = [study.digest(path) for path in plan if path.is_file()]
            return [sealed, self._field_digests(wildcards.round), declared, reporting]
        if stage == "MAP":
            return study.map_stamp(wildcards.target)
        if stage == "RUN":
            run = self.runs[wildcards.run].config
            return run.model_dump(
                include={"targets", "strata", "allocation", "selection", "estimation", "frame"}
            )
        if stage == "FRAME":
            return [study.frame_stamp(), self.config.tile_cells if len(self.tiles) > 1 else None]
        return study.design_stamp()

    @staticmethod
    def command(script: str, *wildcards: str) -> str:
        options = "".join(f" --{name}={{wildcards.{name}:q}}" for name in wildcards)
        return (
            f'"$STRATAWISE_PYTHON" "$STRATAWISE_SCRIPTS/{script}.py"{options}'
            ' --config "$STRATAWISE_CONFIG" --threads {threads} --log {log:q}'
        )

    # Resources, which grow with the frame and double with each attempt

    def _units(self, per_tile: bool) -> int:
        return self._size["units"] // (self._size["tiles"] if per_tile else 1)

    def memory(self, per_tile: bool = False) -> Callable[[Any, int], int]:
        each = 250 if per_tile else 100 + 40 * len(self.config.modelled)
        megabytes = 1500 + self._units(per_tile) * each // 1_000_000
        return lambda wildcards, attempt: int(megabytes * 2 ** (attempt - 1))

    def minutes(self, per_tile: bool = False) -> Callable[[Any, int], int]:
        minutes = 20 + self._units(per_tile) // (50_000 if per_tile else 500_000)
        return lambda wildcards, attempt: int(minutes * 2 ** (attempt - 1))
