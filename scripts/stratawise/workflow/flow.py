"""What the rules need to know of a study: files, stamps, commands and resources.

Every rule has a stamp in its params: a digest of its code, its settings and the content of its
input files. Snakemake reruns a job when that changes, so the dates of users' files play no part.
"""

import contextlib
import json
import os
import sys
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from stratawise.config.load import CONFIG_FILE
from stratawise.config.runs import Run, runs
from stratawise.config.survey import Round
from stratawise.errors import StratawiseError, suggest
from stratawise.files.atomic import read_json, write_json, write_text
from stratawise.files.digests import digest_of
from stratawise.rounds.ledger import Ledger
from stratawise.study import layout
from stratawise.study.context import Study, field_files, has_results, sealed_rounds
from stratawise.workflow.code import code_digest
from stratawise.workflow.script import tell

_STATE = Path(".snakemake/stratawise")


def start(home: Path, overrides: Mapping[str, Any], workflow: Any) -> "Flow":
    """Check the config and its files, or end with one message, before any job starts."""
    targets = [str(target) for target in getattr(workflow.dag_settings, "targets", ())]
    deployment = getattr(workflow.deployment_settings, "deployment_method", ())
    conda = any(method.name == "CONDA" for method in deployment)
    try:
        flow = Flow(home, Study.open(Path(), None, dict(overrides)), targets)
        flow.check()
    except StratawiseError as error:
        tell(f"Error: {error}")
        # Snakemake would answer an exception, even SystemExit, with a traceback.
        os._exit(2)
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
    def __init__(self, home: Path, study: Study, targets: list[str]) -> None:
        self.home, self.study, self.config, self._targets = home, study, study.config, targets
        self.environment = str(home / "envs/stratawise.yaml")
        # Sealed rounds can be estimated when the design's inputs are long gone.
        self.designs = not targets or not all(
            target.endswith("estimate") or "results/rounds/" in target for target in targets
        )

    def _asked(self, name: str) -> bool:
        return any(t.endswith(name) or f"results/{name}" in t for t in self._targets)

    def check(self) -> None:
        Ledger(self.study.root).recover()
        sealed = sealed_rounds(self.study.root)
        earlier = {
            f"rounds.{n}.change_since": r.change_since for n, r in self.config.rounds.items()
        }
        for name in self.config.prior.rounds if self.config.prior and self.designs else ():
            earlier[f"prior.rounds ({name})"] = name
        for name in set(self.config.rounds) - set(sealed):
            if (hint := suggest(name, sealed)).startswith("Did") and self.config.rounds[name].given(
                "supersedes", "amendment", "complete"
            ):
                raise StratawiseError(f'{CONFIG_FILE}: rounds: "{name}" is not sealed. {hint}')
        for key, named in earlier.items():
            if named and named not in self.rounds and (named not in sealed or "prior" in key):
                raise StratawiseError(
                    f'{CONFIG_FILE}: {key}: there is no sealed round "{named}" with field files. '
                    f"{suggest(named, self.rounds)}"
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
        if self._asked("estimate") and not self.rounds:
            tell(f"No round has field files yet. They go in {layout.ROUNDS}/ROUND/field/.")
        if not self.designs:
            return
        self.study.check_files()
        if (
            self._asked("design")
            or self._asked("rehearse")
            or not (self._targets or sealed or self.maps)
        ):
            self.config.require_size()
        if self._asked("rehearse") and not self.config.modelled:
            raise StratawiseError("rehearse: no target has a model to simulate results from.")
        if self._asked("compare"):
            runs(self.config)
        _ = self.tiles

    @cached_property
    def _size(self) -> dict[str, int]:
        """The frame's tiles and, roughly, its units. A grid is measured once."""
        frame = self.config.frame
        if not self.designs:
            return {"tiles": 1, "units": 0}
        if frame.table:
            return {"tiles": 1, "units": self.study.path(frame.table.path).stat().st_size // 10}
        key = [self.study.frame_stamp(), frame.tile_cells, self._code("build_frame")]
        store = _STATE / f"grid-{digest_of(key)[:16]}.json"
        with contextlib.suppress(OSError, ValueError):
            return dict(read_json(store))
        from stratawise.study.grids import grid_geometry

        grid = grid_geometry(self.study).grid
        assert grid is not None
        size = {"tiles": len(grid.tiles(frame.tile_cells)), "units": grid.rows * grid.columns}
        write_json(store, size)
        return size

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

    def frame_sources(self) -> list[str]:
        return list(self.study.frame_files().values()) if self.designs else []

    def frame(self) -> list[str]:
        return [layout.FRAME_TILE.format(tile=tile) for tile in self.tiles]

    def prior_sources(self) -> list[str]:
        return list(self.study.prior_files().values()) if self.designs else []

    def prior_rounds(self) -> list[str]:
        names = self.config.prior.rounds if self.config.prior else []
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

    def earlier_round(self, name: str) -> list[str]:
        earlier = self._since(name)
        return (
            [f"{layout.ROUND_RESULTS.format(round=earlier)}/{layout.ESTIMATES}"] if earlier else []
        )

    def round_reports(self) -> list[str]:
        return [layout.report(layout.ROUND_RESULTS.format(round=n)) for n in self.rounds]

    def defaults(self) -> list[str]:
        """The design, its rehearsal if there is a model, and each round with field files."""
        folders = [layout.DESIGN] + [layout.REHEARSAL] * bool(self.config.modelled)
        reports = [layout.report(folder) for folder in folders] if self.config.is_sized else []
        return self.maps + reports + self.round_reports()

    @cached_property
    def runs(self) -> dict[str, Run]:
        try:
            return runs(self.config)
        except StratawiseError:
            return {}

    # Stamps and commands

    def _code(self, script: str) -> str:
        return code_digest(self.home / "scripts" / f"{script}.py")

    def stamp(self, script: str, *keys: str) -> Callable[[Any], str]:
        """The digest of a script's code, of what its stage rests on, and of dotted config keys."""

        def digest(wildcards: Any) -> str:
            parts: list[Any] = [self._code(script)]
            for key in keys:
                parts.append(self._stage(key, wildcards) if key.isupper() else self._setting(key))
            return digest_of(parts)[:20]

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
        return study.frame_stamp() if stage == "FRAME" else study.design_stamp()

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
