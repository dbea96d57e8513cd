"""The ledger: one JSON entry a line, each holding the hash of the one before.

An entry is added by writing the whole file anew and renaming it, under a lock, so neither a
kill nor a second process can leave half a line.
"""

import datetime
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple, TypeVar

from filelock import FileLock

from stratawise.audit.trail import FIELD_FOLDER, PLAN_FOLDER, WAVE_FOLDER, composed
from stratawise.errors import StratawiseError
from stratawise.files.atomic import rename, write_bytes
from stratawise.files.digests import digest_of, file_digest
from stratawise.files.file_access import remove
from stratawise.records.entries import (
    ENTRY_OF_EVENT,
    Entry,
    EstimateEntry,
    ExtensionEntry,
    RestorationEntry,
    SealEntry,
)

Kind = TypeVar("Kind", bound=Entry)

_RESTORE = "Restore the ledger from a backup."
_STAGING_PREFIX = ".sealing-"
_GIT_ATTRIBUTES = b"# These files are hashed, so git must keep their line ends.\n* -text\n"


class Chain(NamedTuple):
    """The entries that can be read, and what is wrong with the ledger."""

    entries: list[Entry]
    problems: list[StratawiseError]


def _hash_of(line: Mapping[str, object]) -> str:
    """Return the hash that a line must have. It covers the JSON as written, whatever its keys."""
    return digest_of({key: value for key, value in line.items() if key != "hash"})


@lru_cache(maxsize=4)
def _parse(content: bytes, path: Path) -> Chain:
    """Return the chain in a ledger's content. One command asks for the same one many times."""
    entries = []
    faults: dict[int, str] = {}
    previous_hash = None
    for number, text in enumerate(content.splitlines(), 1):
        try:
            line = json.loads(text)
            is_intact = line["hash"] == _hash_of(line)
            follows = line["previous"] == previous_hash and line["entry"] == number
        except (ValueError, KeyError, TypeError, AttributeError):
            faults[number] = f"is not a ledger entry. {_RESTORE}"
            continue
        previous_hash = line["hash"]
        if not is_intact:
            faults[number] = f"was changed after it was written. {_RESTORE}"
            continue
        if not follows and not faults:
            faults[number] = f"an entry before it is missing or replaced. {_RESTORE}"
        try:
            entries.append(ENTRY_OF_EVENT[line["event"]].model_validate(line))
        except (ValueError, KeyError, TypeError):
            faults[number] = (
                "is no entry that this stratawise can read. If a later stratawise wrote it, "
                "upgrade. If not, restore the ledger from a backup."
            )
    problems = [StratawiseError(text, path, f"line {number}") for number, text in faults.items()]
    return Chain(entries, problems)


@dataclass(frozen=True)
class Ledger:
    """The ledger file of a study. The rounds' folders lie beside it."""

    path: Path

    def read(self) -> Chain:
        """Return the entries that can be read, and what is wrong with the chain."""
        content = self.path.read_bytes() if self.path.exists() else b""
        entries, problems = _parse(content, self.path)
        return Chain(list(entries), list(problems))

    def entries(self) -> list[Entry]:
        """Return all entries, or stop if the chain is broken."""
        entries, problems = self.read()
        if problems:
            raise problems[0]
        return entries

    def _of_kind(self, kind: type[Kind], round_name: str | None) -> list[Kind]:
        entries = [entry for entry in self.entries() if isinstance(entry, kind)]
        return [entry for entry in entries if round_name in (None, entry.round)]

    def seals(self, round_name: str | None = None) -> list[SealEntry]:
        """Return the entry that seals this round, or those of all rounds."""
        return self._of_kind(SealEntry, round_name)

    def extensions(self, round_name: str | None = None) -> list[ExtensionEntry]:
        """Return the entries that seal later waves of this round, or of any."""
        return self._of_kind(ExtensionEntry, round_name)

    def estimates(self, round_name: str | None = None) -> list[EstimateEntry]:
        """Return the entries of the estimates of this round, or of any."""
        return self._of_kind(EstimateEntry, round_name)

    def restorations(self, round_name: str) -> list[RestorationEntry]:
        """Return the entries that made files of this round's field packs again."""
        return self._of_kind(RestorationEntry, round_name)

    def last_estimate(self, round_name: str) -> EstimateEntry | None:
        """Return the entry of the round's estimate that is in force, if it has one."""
        estimates = self.estimates(round_name)
        return estimates[-1] if estimates else None

    def estimate(self, number: int) -> EstimateEntry:
        """Return the estimate that another record cites by its number."""
        for entry in self.estimates():
            if entry.number == number:
                return entry
        raise StratawiseError(f"it cites entry {number}, which is no estimate in the ledger.")

    def folder_of(self, round_name: str) -> Path:
        """Return a round's folder, also if its name has come back from a Mac decomposed."""
        folder = self.path.parent / round_name
        if not folder.exists():
            for other in self.path.parent.glob("*/"):
                if composed(other.name) == composed(round_name):
                    return other
        return folder

    def respell_folders(self) -> None:
        """Give each round's folder the ledger's spelling of its name, as the workflow needs it."""
        for entry in self.read().entries:
            folder = self.folder_of(entry.round)
            if folder.name != entry.round:
                with suppress(OSError):
                    rename(folder, folder.with_name(entry.round))

    def staging(self, round_name: str) -> Path:
        """Return where a plan is written before its entry makes it count."""
        return self.path.parent / f"{_STAGING_PREFIX}{round_name}"

    def _staged_folders(self) -> list[Path]:
        return list(self.path.parent.glob(f"{_STAGING_PREFIX}*"))

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep every other process from writing to the ledger."""
        folder = self.path.parent.resolve()
        folder.mkdir(parents=True, exist_ok=True)
        # Beside the trail, so that it is no part of what is handed to an auditor.
        with FileLock(folder.with_name(f".{folder.name}.lock")):
            self._finish_seals()
            yield

    def recover(self) -> None:
        """Complete or clear away what a killed seal left behind."""
        if self._staged_folders():
            with self.locked():
                pass

    def _finish_seals(self) -> None:
        """Install each staged plan that has its entry, and remove the others."""
        if self.read().problems:
            return
        sealings: list[SealEntry | ExtensionEntry] = [*self.seals(), *self.extensions()]
        entry_of_plan = {(entry.round, entry.plan): entry for entry in sealings}
        for staged in self._staged_folders():
            round_name = staged.name.removeprefix(_STAGING_PREFIX)
            manifest = staged / "plan.json"
            digest = file_digest(manifest) if manifest.is_file() else ""
            if (round_name, digest) in entry_of_plan:
                self.install(entry_of_plan[round_name, digest])
            else:
                remove(staged)

    def install(self, entry: SealEntry | ExtensionEntry) -> None:
        """Put in its place the plan or the wave that this entry seals."""
        folder = self.folder_of(entry.round)
        (folder / FIELD_FOLDER).mkdir(parents=True, exist_ok=True)
        name = WAVE_FOLDER.format(entry.wave) if isinstance(entry, ExtensionEntry) else PLAN_FOLDER
        rename(self.staging(entry.round), folder / name)

    def append(self, kind: type[Kind], round_name: str, **facts: object) -> Kind:
        """Add an entry of this kind, and return it. The caller holds the lock."""
        entries = self.entries()
        unhashed = kind.model_validate(
            {
                "entry": len(entries) + 1,
                "time": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
                "event": kind.model_fields["event"].default,
                "round": round_name,
                **facts,
                "previous": entries[-1].hash if entries else None,
                "hash": "",
            }
        )
        line = unhashed.to_json()
        # The two hashes end the line, where an auditor looks for them.
        del line["hash"]
        line["previous"] = line.pop("previous")
        line["hash"] = _hash_of(line)

        attributes = self.path.with_name(".gitattributes")
        if not attributes.exists():
            write_bytes(attributes, _GIT_ATTRIBUTES)
        earlier_lines = self.path.read_bytes().rstrip(b"\r\n") + b"\n" if entries else b""
        write_bytes(self.path, earlier_lines + json.dumps(line).encode() + b"\n")
        return kind.model_validate(line)
