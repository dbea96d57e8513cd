"""A study: its folder, its config, and the files that follow from the two."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from stratawise import limits
from stratawise.code_digest import code_digest
from stratawise.config.load import CONFIG_FILE, load_config
from stratawise.config.schema import Config, MapId
from stratawise.config.stages import (
    DesignSettings,
    FitSettings,
    FrameSettings,
    TrialSettings,
)
from stratawise.config.trials import trials
from stratawise.errors import StratawiseError
from stratawise.files.atomic import read_json, write_json
from stratawise.files.digests import DigestCache, with_companions
from stratawise.workflow import paths
from stratawise.workflow.input_digests import (
    AnyStage,
    Files,
    check_files,
    find_files,
    input_digest,
    with_sources,
)

# A table is not read just to count its units. Its size gives a guess, for the jobs' resources.
_BYTES_PER_TABLE_ROW = 10


class FrameExtent(NamedTuple):
    """How large a frame is: the number of its tiles and, roughly, of its units."""

    tiles: int
    units: int

    @property
    def units_per_tile(self) -> int:
        """The units of an average tile."""
        return self.units // self.tiles


@dataclass(frozen=True)
class Study:
    """A study's folder and config. The paths that its methods list are relative to `root`."""

    root: Path
    config: Config
    digest: DigestCache

    @classmethod
    def open(
        cls, root: Path, config_file: Path | None = None, overrides: Mapping[str, Any] | None = None
    ) -> "Study":
        """Load the study in a folder. `overrides` take the place of settings in its config."""
        config = load_config(config_file or root / CONFIG_FILE, overrides)
        return cls(root, config, DigestCache(root / paths.STATE / "digests.json"))

    def settings(
        self, stage: type[AnyStage], name: str = "", files: Files | None = None
    ) -> AnyStage:
        """Return a stage's settings, with the digests of its source files.

        `name` is that of the target, run or round, for a stage that has one. `files` maps config
        keys to paths that take the place of the config's.
        """
        settings = stage.of(self.config, name)
        sources = self._from_root(self._found(settings.sources.paths))
        sources.update({key: list(names) for key, names in (files or {}).items()})
        return with_sources(settings, sources, self.digest)

    def _found(self, files: Files) -> dict[str, list[str]]:
        """Return the config's paths, with the files that match in place of each pattern."""
        return {key: find_files(self.root, names) for key, names in files.items()}

    def _from_root(self, files: Files) -> dict[str, list[str]]:
        """Return the config's paths as they are reached from the working folder."""
        return {key: [str(self.root / name) for name in names] for key, names in files.items()}

    # The user's files

    def sources(self) -> dict[str, list[str]]:
        """Return all the files that the design is made from, by the config keys that name them."""
        files = dict(FrameSettings.of(self.config).sources.paths)
        for map_id in self.config.maps():
            files |= FitSettings.of(self.config, str(map_id)).sources.paths
        return self._found(files)

    def check_sources(self) -> None:
        """Raise an error that lists those of the design's source files that are missing."""
        check_files(self._from_root(self.sources()))

    def source_digests(self) -> dict[str, str]:
        """Return the SHA-256 of each source file and of its companions, by the config's path."""
        digests = {}
        for name in chain.from_iterable(self.sources().values()):
            source = self.root / name
            for path in with_companions(source):
                if path.parent == source.parent:
                    label = Path(name).with_name(path.name).as_posix()
                else:
                    label = f"{name}: {path.name}"
                digests[label] = self.digest(path)
        return digests

    # The frame and the maps

    @cached_property
    def extent(self) -> FrameExtent:
        """The size of the frame. A grid is measured once, and the result is kept on disk."""
        settings = self.settings(FrameSettings)
        table = settings.sources.table
        if table:
            table_bytes = Path(table.path).stat().st_size
            return FrameExtent(tiles=1, units=table_bytes // _BYTES_PER_TABLE_ROW)

        code = code_digest(Path(__file__).parents[1] / "frame/building.py")
        digest = input_digest(settings, settings.tile_cells, code)
        cache_file = self.root / paths.STATE / f"grid-{digest[:16]}.json"
        if not cache_file.exists():
            # Imported only here, since the raster libraries are slow to load.
            from stratawise.frame.building import measure

            write_json(cache_file, measure(settings))
        return FrameExtent(*read_json(cache_file))

    @cached_property
    def extent_or_fallback(self) -> FrameExtent:
        """The size of the frame or, if it cannot be measured, the tiles that are in the results.

        A sealed round must still be estimated when the rasters are gone.
        """
        try:
            return self.extent
        except StratawiseError:
            built_tiles = list(self.root.glob(paths.FRAME_TILE.format(tile="*")))
            return FrameExtent(tiles=max(len(built_tiles), 1), units=0)

    def frame(self) -> list[str]:
        """Return the files of the frame's tiles."""
        tiles = range(self.extent_or_fallback.tiles)
        return [paths.FRAME_TILE.format(tile=tile) for tile in tiles]

    def _map_ids(self, run: str | None = None) -> list[MapId]:
        """Return the maps that the study's design uses, or a run of the comparison."""
        design = TrialSettings.of(self.config, run).design if run else None
        return list(self.config.maps_of(design))

    def models(self, run: str | None = None) -> list[str]:
        """Return the files of the models of the study's design, or of a run of the comparison."""
        return [paths.MODEL.format(target=map_id) for map_id in self._map_ids(run)]

    def maps(self, run: str | None = None) -> list[str]:
        """Return the tiles of all the maps of the study's design, or of a run of the comparison."""
        tiles = []
        for map_id in self._map_ids(run):
            tiles += self.map_tiles(str(map_id))
        return tiles

    def prior_results(self, role: str, target: str) -> list[str]:
        """Return a file of results, such as "summary", of each round in a target's prior."""
        prior = FitSettings.of(self.config, target).sources.prior
        if prior is None:
            return []
        pattern = paths.survey_files(paths.ROUND_RESULTS)[role]
        return [pattern.format(round=name) for name in prior.rounds]

    def map_tiles(self, target: str) -> list[str]:
        """Return the files of a target's predictions, one for each tile of the frame."""
        tiles = range(self.extent_or_fallback.tiles)
        return [paths.MAP_TILE.format(target=target, tile=tile) for tile in tiles]

    def map_files(self, target: str) -> list[str]:
        """Return a target's maps for the user: two rasters, or a table for a list of units."""
        patterns = [paths.MAP_TABLE] if self.config.frame.table else paths.MAP_RASTERS
        return [pattern.format(target=target) for pattern in patterns]

    # The design

    @property
    def is_large(self) -> bool:
        """Whether the frame is a grid that is designed on a subsample, and labelled in tiles."""
        is_grid = not self.config.frame.table
        return is_grid and self.extent_or_fallback.units > limits.UNITS_IN_MEMORY

    def unit_tiles(self) -> list[str]:
        """Return the files of a large frame's labelled units, one for each tile."""
        tiles = range(self.extent_or_fallback.tiles)
        return [paths.UNIT_TILE.format(tile=tile) for tile in tiles]

    def bounds(self) -> list[str]:
        """Return the file of the strata's bounds, or nothing if the method sets no bounds."""
        has_bounds = self.config.strata.method in ("bounds", "cum_root_f")
        return [paths.BOUNDS] if has_bounds else []

    def rehearsed_wave(self) -> list[str]:
        """Return the sample of the rehearsal's second wave, or nothing if there is one wave."""
        return [paths.REHEARSED_WAVE] if self.config.allocation.waves == 2 else []

    def simulated_results(self) -> list[str]:
        """Return the rehearsal's files of simulated results, one for each wave."""
        if self.config.allocation.waves == 2:
            return [paths.SIMULATED_RESULTS, paths.SIMULATED_WAVE]
        return [paths.SIMULATED_RESULTS]

    def design_fault(self) -> str | None:
        """Say why the results hold no design of today's config and files; None if they do."""
        design_files = (paths.SUMMARY, paths.UNITS, paths.STRATA)
        if not all((self.root / name).is_file() for name in design_files):
            return "There is no design yet."
        present_digest = self._design_digest()
        recorded_digest = read_json(self.root / paths.SUMMARY)["stamp"]
        if recorded_digest != present_digest:
            return "The design is stale: the config or an input file has changed since it was made."
        return None

    def _design_digest(self) -> str:
        """Return the digest that a design made from today's config and files would record."""
        frame_digest = input_digest(self.settings(FrameSettings))
        model_digests = [
            input_digest(self.settings(FitSettings, str(map_id)), frame_digest)
            for map_id in self._map_ids()
        ]
        return input_digest(self.settings(DesignSettings), frame_digest, sorted(model_digests))

    def runs(self, pattern: str) -> list[str]:
        """Return a path for each run of the comparison, with its name in place of `{run}`."""
        return [pattern.format(run=run) for run in trials(self.config)]
