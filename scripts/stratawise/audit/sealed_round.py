"""A sealed plan: a folder that stands alone, and a manifest with the digest of each file."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

from stratawise import FORMAT_VERSION
from stratawise.audit.archive import Archive
from stratawise.audit.ledger import Ledger
from stratawise.audit.trail import (
    ARCHIVE_FOLDER,
    FIELD_FOLDER,
    PLAN_FOLDER,
    WAVE_FOLDER,
    composed,
)
from stratawise.errors import StratawiseError, suggest
from stratawise.files.digests import as_recorded, file_digest
from stratawise.records.entries import ExtensionEntry, RestorationEntry, SealEntry
from stratawise.records.manifest import Manifest

# The Snakefile and `status` open rounds too, and must not wait for the numerical libraries.
if TYPE_CHECKING:
    from shapely import Geometry

    from stratawise.frame.geometry import Ground
    from stratawise.planning.plan import Plan

MANIFEST = "plan.json"
CONFIG = "config.json"
FRAME = "frame.parquet"
STRATA = "strata.csv"
SAMPLE = "sample.csv"
VARIABLES = "variables.parquet"
BOUNDARY = "boundary.wkt"
EXCLUDED = "excluded.wkt"
PATCHES = "patches.wkt"
# The other files are the field pack, which can be made again from these.
PLAN_FILES = (MANIFEST, CONFIG, FRAME, STRATA, SAMPLE, VARIABLES, BOUNDARY, EXCLUDED, PATCHES)


@dataclass(frozen=True)
class SealedRound:
    """One wave of a sealed round: the first, or a later one that follows `first`.

    `folder` holds that wave's files. `later` has the folders of the later waves, where they do not
    lie beside the plan.
    """

    name: str
    ledger: Ledger
    folder: Path
    archive: Archive
    later: Sequence[Path] = ()
    first: "SealedRound | None" = None
    wave: int = 1

    @classmethod
    def open(
        cls,
        name: str,
        ledger_path: Path,
        plan_folder: Path | None = None,
        archive_folder: Path | None = None,
    ) -> "SealedRound":
        """Return a round's first wave. By default its folders lie beside the ledger."""
        ledger = Ledger(ledger_path)
        ledger.recover()
        sealed_names = [entry.round for entry in ledger.seals()]
        if name not in sealed_names:
            name = composed(name)
        if name not in sealed_names:
            raise StratawiseError(
                f'has no sealed round "{name}". {suggest(name, sealed_names)}', ledger_path
            )
        round_folder = ledger.folder_of(name)
        archive = Archive(archive_folder or round_folder / ARCHIVE_FOLDER, ledger, name)
        archive.recover()
        return cls(name, ledger, plan_folder or round_folder / PLAN_FOLDER, archive)

    @property
    def field_folder(self) -> Path:
        """Where the crew's and the lab's files lie."""
        return self.folder.with_name(FIELD_FOLDER)

    @cached_property
    def seal(self) -> SealEntry:
        """The ledger entry that sealed the round."""
        return self.ledger.seals(self.name)[0]

    @cached_property
    def entry(self) -> SealEntry | ExtensionEntry:
        """The ledger entry that sealed this wave."""
        if self.wave == 1:
            return self.seal
        return self.ledger.extensions(self.name)[self.wave - 2]

    @cached_property
    def waves(self) -> list["SealedRound"]:
        """The first wave, and each later one that the ledger has."""
        given_folders = {path.name: path for path in self.later}
        waves = [self]
        for number, _ in enumerate(self.ledger.extensions(self.name), 2):
            name = WAVE_FOLDER.format(number)
            folder = given_folders.get(name, self.folder.with_name(name))
            waves.append(replace(self, folder=folder, first=self, wave=number))
        return waves

    def plan_with_waves(self, wave_count: int) -> "Plan":
        """Return the plan with the sites of its first so many waves."""
        return self.plan.with_waves([wave.plan for wave in self.waves[1:wave_count]])

    def restorations(self) -> list[RestorationEntry]:
        """Return the entries that made files of this wave's field pack again."""
        return [entry for entry in self.ledger.restorations(self.name) if entry.wave == self.wave]

    def _checked_content(self, name: str, digest: str) -> bytes:
        """Return a file's content, or stop if it does not have this digest."""
        content = as_recorded(self.folder / name, digest)
        if content is None:
            raise self._not_as_sealed(name)
        return content

    def _check(self, name: str, digest: str) -> None:
        """Stop unless a file has this digest. One that does is never held in memory."""
        path = self.folder / name
        if not (path.is_file() and file_digest(path) == digest):
            self._checked_content(name, digest)

    def _not_as_sealed(self, name: str) -> StratawiseError:
        """Return the error for a file that is changed or missing."""
        path = self.folder / name
        state = "differs from what was sealed" if path.is_file() else "is missing"
        remedy = "Restore the plan from a backup."
        if name not in PLAN_FILES:
            remedy = (
                "Only the field pack is affected, and no estimate rests on it: "
                f"`stratawise restore {self.name}` makes it again."
            )
        return StratawiseError(f"{state}. {remedy}", path)

    @cached_property
    def manifest(self) -> Manifest:
        """This wave's `plan.json`, as it was sealed."""
        content = json.loads(self._checked_content(MANIFEST, self.entry.plan))
        if content["format_version"] > FORMAT_VERSION:
            raise StratawiseError(
                f"was sealed by stratawise {content['software']['stratawise']}, in a later "
                "format. Upgrade stratawise.",
                self.folder,
            )
        return Manifest.model_validate(content)

    def digests(self) -> dict[str, str]:
        """Return the digest of every file, with the field pack's as they were last restored."""
        digests = dict(self.manifest.files)
        for entry in self.restorations():
            for name, digest in entry.files.items():
                if name not in PLAN_FILES:
                    digests[name] = digest
        return digests

    def content(self, name: str) -> bytes:
        """Return a file of the plan itself, as it was sealed."""
        return self._checked_content(name, self.manifest.files[name])

    def frame_file(self) -> Path:
        """Return the file of the plan's units, which may be too large to be held in memory."""
        self._check(FRAME, self.manifest.files[FRAME])
        return self.folder / FRAME

    def faults(self) -> dict[str, StratawiseError]:
        """Return, for each file that is not as it was sealed, the error that says so."""
        try:
            digests = self.digests()
        except StratawiseError as error:
            return {MANIFEST: error}
        faults = {}
        for name, digest in digests.items():
            try:
                self._check(name, digest)
            except StratawiseError as error:
                faults[name] = error
        return faults

    def repeat_warnings(self) -> list[str]:
        """Return a warning if the round has an earlier one's sites, but is not its revisit."""
        if self.seal.seed is None or self.manifest.revisits:
            return []
        draw = (self.seal.draw_key, self.seal.seed)
        same_draws = [seal for seal in self.ledger.seals() if (seal.draw_key, seal.seed) == draw]
        earliest = same_draws[0].round
        if earliest == self.name:
            return []
        return [
            f"These are the sites of round {earliest} again, since design and seed are the same. "
            "For an independent sample, seal a round with another --seed."
        ]

    @cached_property
    def plan(self) -> "Plan":
        """This wave's sites, with all that their estimates need."""
        from stratawise.allocation.strata_table import StrataTable
        from stratawise.files.results import read_csv, read_parquet
        from stratawise.frame.unit_file import open_units
        from stratawise.planning.plan import Plan

        sites = read_csv(self.content(SAMPLE))
        variables = read_parquet(self.content(VARIABLES))
        if self.first is not None:
            if self.manifest.wave is None:
                raise StratawiseError("lacks the terms of its wave.", self.folder / MANIFEST)
            return self.first.plan.wave(self.manifest.wave, sites, variables)
        is_grid = bool(self.manifest.geometry["grid"])
        read_units = partial(open_units, self.frame_file(), is_grid)
        strata = StrataTable(read_csv(self.content(STRATA)))
        return Plan(self.manifest, strata, sites, variables, read_units, self.ground)

    def shape(self, name: str) -> "Geometry | None":
        """Return the `BOUNDARY` or the `EXCLUDED` ground, if the plan has it."""
        import shapely

        if name not in self.manifest.files:
            return None
        return shapely.from_wkt(self.content(name).decode())

    def ground(self) -> "Ground":
        """Return the ground that the sites were drawn on."""
        import shapely

        from stratawise.frame.geometry import Ground

        patches = []
        if PATCHES in self.manifest.files:
            lines = self.content(PATCHES).decode().splitlines()
            patches = [shapely.from_wkt(line) for line in lines]
        return Ground(self.plan.geometry, self.shape(BOUNDARY), self.shape(EXCLUDED), patches)
