"""The ledger: one JSON entry a line, each holding the hash of the one before.

An entry is added by writing the whole file anew and renaming it, under a lock, so neither a
kill nor a second process can leave half a line.
"""

import datetime
import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from filelock import FileLock

from stratawise.audit.trail import FIELD_FOLDER, PLAN_FOLDER, WAVE_FOLDER
from stratawise.errors import StratawiseError
from stratawise.files.atomic import plain, rename, write_bytes
from stratawise.files.digests import digest_of, file_digest

Entry = dict[str, Any]
_RESTORE = "Restore the ledger from a backup."


def _hash(entry: Entry) -> str:
    return digest_of({key: value for key, value in entry.items() if key != "hash"})


@dataclass(frozen=True)
class Ledger:
    path: Path

    def staging(self, round_name: str) -> Path:
        """Where a plan is written before its entry makes it count."""
        return self.path.parent / f".sealing-{round_name}"

    def read(self) -> tuple[list[Entry], list[StratawiseError]]:
        """The entries that can be read, and what is wrong with the chain."""
        entries: list[Entry] = []
        problems, previous = [], None
        lines = self.path.read_bytes().splitlines() if self.path.exists() else []
        for number, line in enumerate(lines, 1):
            fault = partial(StratawiseError, file=self.path, place=f"line {number}")
            try:
                entry = json.loads(line)
                intact = entry["hash"] == _hash(entry)
                follows = entry["previous"] == previous and entry["entry"] == number
            except (ValueError, KeyError, TypeError, AttributeError):
                problems.append(fault(f"is not a ledger entry. {_RESTORE}"))
                continue
            if not intact:
                problems.append(fault(f"was changed after it was written. {_RESTORE}"))
            elif not follows and not problems:
                problems.append(fault(f"an entry before it is missing or replaced. {_RESTORE}"))
            previous = entry["hash"]
            entries += [entry] if intact else []
        return entries, problems

    def entries(self, event: str | None = None, round_name: str | None = None) -> list[Entry]:
        entries, problems = self.read()
        if problems:
            raise problems[0]
        return [
            entry
            for entry in entries
            if event in (None, entry["event"]) and round_name in (None, entry["round"])
        ]

    def last(self, event: str, round_name: str) -> Entry | None:
        return next(reversed(self.entries(event, round_name)), None)

    @contextmanager
    def locked(self) -> Iterator[None]:
        folder = self.path.parent.resolve()
        folder.mkdir(parents=True, exist_ok=True)
        # Beside the trail, so that it is no part of what is handed to an auditor.
        with FileLock(folder.with_name(f".{folder.name}.lock")):
            self._finish_seals()
            yield

    def recover(self) -> None:
        """Complete or clear away what a killed seal left behind."""
        if any(self.path.parent.glob(".sealing-*")):
            with self.locked():
                pass

    def _finish_seals(self) -> None:
        entries, problems = self.read()
        seals = {(e["round"], e["plan"]): e for e in entries if e["event"] in ("seal", "extend")}
        for staged in [] if problems else self.path.parent.glob(".sealing-*"):
            name, manifest = staged.name.removeprefix(".sealing-"), staged / "plan.json"
            if entry := manifest.is_file() and seals.get((name, file_digest(manifest))):
                self.install(entry)
            else:
                shutil.rmtree(staged)

    def install(self, entry: Entry) -> None:
        """Put in its place the plan or the wave that this entry seals."""
        folder = self.path.parent / entry["round"]
        (folder / FIELD_FOLDER).mkdir(parents=True, exist_ok=True)
        name = WAVE_FOLDER.format(entry["wave"]) if "wave" in entry else PLAN_FOLDER
        rename(self.staging(entry["round"]), folder / name)

    def append(self, event: str, round_name: str, content: Entry) -> Entry:
        """Add an entry. The caller holds the lock."""
        entries = self.entries()
        entry = {
            "entry": len(entries) + 1,
            "time": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
            "event": event,
            "round": round_name,
            **plain(content),
            "previous": entries[-1]["hash"] if entries else None,
        }
        entry["hash"] = _hash(entry)
        if not (attributes := self.path.with_name(".gitattributes")).exists():
            write_bytes(
                attributes,
                b"# These files are hashed, so git must keep their line ends.\n* -text\n",
            )
        before = self.path.read_bytes().rstrip(b"\r\n") + b"\n" if entries else b""
        write_bytes(self.path, before + json.dumps(entry).encode() + b"\n")
        return entry
