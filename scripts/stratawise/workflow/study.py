"""A study: its folder, its config, and the files that follow from the two."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from stratawise.code_digest import code_digest
from stratawise.config.load import CONFIG_FILE, load_config
from stratawise.config.schema import Config, MapId
from stratawise.config.stages import (
    DesignSettings,
    FitSettings,
    FrameSettings,
    Stage,
    TrialSettings,
)
from stratawise.config.trials import trials
from stratawise.errors import StratawiseError
from stratawise.files.atomic import read_json, write_json
from stratawise.files.digests import DigestCache, with_companions
from stratawise.workflow import paths
from stratawise.workflow.input_digests import AnyStage, check_files, input_digest, with_sources


@dataclass(frozen=True)
class Study:
    """Names of files start at `root`."""

    root: Path
    config: Config
    digest: DigestCache

    @classmethod
    def open(
        cls, root: Path, config_file: Path | None = None, overrides: Mapping[str, Any] | None = None
    ) -> "Study":
        config = load_config(config_file or root / CONFIG_FILE, overrides)
        return cls(root, config, DigestCache(root / paths.STATE / "digests.json"))

    def settings(
        self, stage: type[AnyStage], name: str = "", files: Mapping[str, str] = {}
    ) -> AnyStage:
        """A stage's settings. Its sources are where `files` says, or else the config."""
        settings = stage.of(self.config, name)
        named = {key: str(self.root / path) for key, path in settings.sources.paths.items()}
        return with_sources(settings, named | dict(files), self.digest)

    # The user's files

    def sources(self) -> dict[str, str]:
        """All that the design is made from, by the keys that name them."""
        stages: list[Stage] = [FrameSettings.of(self.config)]
        stages += [FitSettings.of(self.config, str(one)) for one in self.config.maps()]
        return {key: path for stage in stages for key, path in stage.sources.paths.items()}

    def check_sources(self) -> None:
        check_files({key: str(self.root / path) for key, path in self.sources().items()})

    def source_digests(self) -> dict[str, str]:
        """The SHA-256 of each source and of its companions, by the name that the config uses."""
        found = {}
        for name in self.sources().values():
            for path in with_companions(self.root / name):
                beside = path.parent == (self.root / name).parent
                shown = Path(name).with_name(path.name).as_posix() if beside else None
                found[shown or f"{name}: {path.name}"] = self.digest(path)
        return found

    # The frame and the maps

    @cached_property
    def extent(self) -> tuple[int, int]:
        """The frame's tiles and, roughly, its units. A grid is measured once."""
        settings = self.settings(FrameSettings)
        if table := settings.sources.table:
            return 1, Path(table.path).stat().st_size // 10
        code = code_digest(Path(__file__).parents[1] / "frame/building.py")
        store = (
            self.root
            / paths.STATE
            / f"grid-{input_digest(settings, settings.tile_cells, code)[:16]}.json"
        )
        if not store.exists():
            from stratawise.frame.building import measure

            write_json(store, measure(settings))
        tiles, units = read_json(store)
        return tiles, units

    @cached_property
    def size(self) -> tuple[int, int]:
        """As `extent`, but with no error: a sealed round is estimated when the rasters are gone."""
        with suppress(StratawiseError):
            return self.extent
        return max(len(list(self.root.glob(paths.FRAME_TILE.format(tile="*")))), 1), 0

    def frame(self) -> list[str]:
        return [paths.FRAME_TILE.format(tile=tile) for tile in range(self.size[0])]

    def _mapped(self, run: str | None) -> list[MapId]:
        return list(self.config.maps_of(run and TrialSettings.of(self.config, run).design))

    def models(self, run: str | None = None) -> list[str]:
        """Those of the study's design, or of a run of the comparison."""
        return [paths.MODEL.format(target=one) for one in self._mapped(run)]

    def maps(self, run: str | None = None) -> list[str]:
        return [tile for one in self._mapped(run) for tile in self.map_tiles(str(one))]

    def prior_results(self, role: str, target: str) -> list[str]:
        """A file from the results of each round that is a part of a target's prior."""
        prior = FitSettings.of(self.config, target).sources.prior
        pattern = paths.survey_files(paths.ROUND_RESULTS)[role]
        return [pattern.format(round=name) for name in (prior.rounds if prior else ())]

    def map_tiles(self, target: str) -> list[str]:
        return [paths.MAP_TILE.format(target=target, tile=k) for k in range(self.size[0])]

    def map_files(self, target: str) -> list[str]:
        patterns = [paths.MAP_TABLE] if self.config.frame.table else paths.MAP_RASTERS
        return [pattern.format(target=target) for pattern in patterns]

    # The design

    def bounds(self) -> list[str]:
        return [paths.BOUNDS] if self.config.strata.method in ("bounds", "cum_root_f") else []

    def rehearsed_wave(self) -> list[str]:
        return [paths.REHEARSED_WAVE] * (self.config.allocation.waves - 1)

    def simulated_results(self) -> list[str]:
        return [paths.SIMULATED_RESULTS, paths.SIMULATED_WAVE][: self.config.allocation.waves]

    def design_fault(self) -> str | None:
        """Why the design in the results is not that of today's config and files, if it is not."""
        if not all(
            (self.root / name).is_file() for name in (paths.SUMMARY, paths.UNITS, paths.STRATA)
        ):
            return "There is no design yet."
        frame = input_digest(self.settings(FrameSettings))
        models = [
            input_digest(self.settings(FitSettings, str(one)), frame) for one in self._mapped(None)
        ]
        if read_json(self.root / paths.SUMMARY)["stamp"] != input_digest(
            self.settings(DesignSettings), frame, sorted(models)
        ):
            return "The design is stale: the config or an input file has changed since it was made."
        return None

    def runs(self, pattern: str) -> list[str]:
        return [pattern.format(run=run) for run in trials(self.config)]
