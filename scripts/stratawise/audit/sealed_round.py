"""A sealed plan: a folder that stands alone, and a manifest with the digest of each file."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stratawise import FORMAT_VERSION
from stratawise.audit.archive import Archive
from stratawise.audit.ledger import Entry, Ledger
from stratawise.audit.trail import ARCHIVE_FOLDER, PLAN_FOLDER, WAVE_FOLDER
from stratawise.errors import StratawiseError, suggest
from stratawise.files.digests import as_recorded

if TYPE_CHECKING:
    from stratawise.frame.geometry import Ground
    from stratawise.planning.plan import Plan

MANIFEST, CONFIG = "plan.json", "config.json"
FRAME, STRATA, SAMPLE, VARIABLES = "frame.parquet", "strata.csv", "sample.csv", "variables.parquet"
SHAPES, PATCHES = ("boundary.wkt", "excluded.wkt"), "patches.wkt"
# The other files are the field pack, which can be made again from these.
PLAN_FILES = (CONFIG, FRAME, STRATA, SAMPLE, VARIABLES, *SHAPES, PATCHES)


@dataclass(frozen=True)
class SealedRound:
    """`folder` is that of the plan, or of a later `wave`. `later` are those of the later waves,
    where they do not lie beside the plan.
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
        cls, name: str, ledger: Path, plan: Path | None = None, archive: Path | None = None
    ) -> "SealedRound":
        """The plan and the archive are by default in the round's folder beside the ledger."""
        book, home = Ledger(ledger), ledger.parent / name
        book.recover()
        if name not in (sealed := [entry["round"] for entry in book.entries("seal")]):
            raise StratawiseError(f'has no sealed round "{name}". {suggest(name, sealed)}', ledger)
        kept = Archive(archive or home / ARCHIVE_FOLDER, book, name)
        kept.recover()
        return cls(name, book, plan or home / PLAN_FOLDER, kept)

    @cached_property
    def seal(self) -> Entry:
        entries = self.ledger.entries("seal", self.name) + self.ledger.entries("extend", self.name)
        return entries[self.wave - 1]

    @cached_property
    def waves(self) -> list["SealedRound"]:
        """This, and each later wave that the ledger has."""
        found = [self]
        for k in range(2, len(self.ledger.entries("extend", self.name)) + 2):
            named = [path for path in self.later if path.name == WAVE_FOLDER.format(k)]
            folder = named[0] if named else self.folder.with_name(WAVE_FOLDER.format(k))
            found.append(replace(self, folder=folder, first=self, wave=k))
        return found

    def plan_of(self, entry: Entry) -> "Plan":
        """With the waves that an estimate's entry rests on."""
        return self.plan.with_waves([one.plan for one in self.waves[1 : entry.get("waves", 1)]])

    def restorations(self) -> list[Entry]:
        entries = self.ledger.entries("restore", self.name)
        return [entry for entry in entries if entry.get("wave", 1) == self.wave]

    def _checked(self, name: str, digest: str) -> bytes:
        if (content := as_recorded(self.folder / name, digest)) is None:
            state = (
                "differs from what was sealed" if (self.folder / name).is_file() else "is missing"
            )
            remedy = "Restore the plan from a backup."
            if name not in (MANIFEST, *PLAN_FILES):
                remedy = (
                    "Only the field pack is affected, and no estimate rests on it: "
                    f"`stratawise restore {self.name}` makes it again."
                )
            raise StratawiseError(f"{state}. {remedy}", self.folder / name)
        return content

    @cached_property
    def manifest(self) -> dict[str, Any]:
        manifest: dict[str, Any] = json.loads(self._checked(MANIFEST, self.seal["plan"]))
        if manifest["format_version"] > FORMAT_VERSION:
            raise StratawiseError(
                f"was sealed by stratawise {manifest['software']['stratawise']}, in a later "
                "format. Upgrade stratawise.",
                self.folder,
            )
        return manifest

    def digests(self) -> dict[str, str]:
        """Of every file, with the field pack's as they were last restored."""
        found = dict(self.manifest["files"])
        for entry in self.restorations():
            found |= {name: d for name, d in entry["files"].items() if name not in PLAN_FILES}
        return found

    def content(self, name: str) -> bytes:
        """A file of the plan itself, as it was sealed."""
        return self._checked(name, self.manifest["files"][name])

    def faults(self) -> dict[str, StratawiseError]:
        """For each file that is not as it was sealed, the error that says so."""
        found = {}
        try:
            digests = self.digests()
        except StratawiseError as error:
            return {MANIFEST: error}
        for name, digest in digests.items():
            try:
                self._checked(name, digest)
            except StratawiseError as error:
                found[name] = error
        return found

    def repeat_warnings(self) -> list[str]:
        """Says so if the round has an earlier one's sites without being meant as a revisit."""
        draw = self.seal["draw_key"], self.seal["seed"]
        first = next(e for e in self.ledger.entries("seal") if (e["draw_key"], e["seed"]) == draw)
        if draw[1] is None or first["round"] == self.name or self.manifest["revisits"]:
            return []
        return [
            f"These are the sites of round {first['round']} again, since design and seed are the "
            "same. For an independent sample, seal a round with another --seed."
        ]

    @cached_property
    def plan(self) -> "Plan":
        from stratawise.allocation.strata_table import StrataTable
        from stratawise.files.results import read_csv, read_parquet
        from stratawise.planning.plan import Plan

        sites, variables = read_csv(self.content(SAMPLE)), read_parquet(self.content(VARIABLES))
        if self.first:
            return self.first.plan.wave(self.manifest["wave"], sites, variables)
        units = partial(read_parquet, self.content(FRAME))
        strata = StrataTable(read_csv(self.content(STRATA)))
        return Plan(self.manifest, strata, sites, variables, units, self.ground)

    def shapes(self) -> list[Any]:
        """The boundary and the excluded ground, or None."""
        import shapely

        sealed = [name in self.manifest["files"] and self.content(name).decode() for name in SHAPES]
        return [shapely.from_wkt(text) if text else None for text in sealed]

    def ground(self) -> "Ground":
        import shapely

        from stratawise.frame.geometry import Ground

        lines = (
            self.content(PATCHES).decode().splitlines() if PATCHES in self.manifest["files"] else []
        )
        boundary, excluded = self.shapes()
        return Ground(
            self.plan.geometry, boundary, excluded, [shapely.from_wkt(line) for line in lines]
        )
