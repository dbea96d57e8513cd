"""A round's archive: every file that a ledger entry rests on, under its SHA-256."""

import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from stratawise.audit.ledger import Entry, Ledger
from stratawise.errors import StratawiseError
from stratawise.files.atomic import rename, write_bytes
from stratawise.files.digests import as_recorded, bytes_digest


def archive_name(digest: str, original: str) -> str:
    return digest + Path(original).suffix.lower()


def _archived_digests(entry: Entry) -> set[str]:
    named = [entry.get("estimates"), entry.get("measurements"), *entry.get("unaccounted", [])]
    kept = entry.get("files" if entry["event"] == "estimate" else "replaced", {})
    return {*filter(None, named), *kept.values()}


@dataclass(frozen=True)
class Archive:
    """Files wait in a hidden folder until their entry is written, so a kill leaves no strays."""

    folder: Path
    ledger: Ledger
    round_name: str

    @property
    def _waiting(self) -> Path:
        return self.folder / ".waiting"

    def _accounted(self) -> set[str]:
        entries = self.ledger.entries(None, self.round_name)
        return {digest for entry in entries for digest in _archived_digests(entry)}

    def path(self, digest: str, original: str) -> Path:
        """Of a file that is as it was archived."""
        path = self.folder / archive_name(digest, original)
        if as_recorded(path, digest) is None:
            text = (
                f"the archived copy of {original} is missing or changed. Restore it from a backup."
            )
            raise StratawiseError(text, path)
        return path

    def read(self, digest: str, original: str) -> bytes:
        return as_recorded(self.path(digest, original), digest) or b""

    def strays(self) -> list[Path]:
        """Archived files that no entry accounts for."""
        known = self._accounted()
        named = [p for p in self.folder.glob("*") if re.fullmatch(r"[0-9a-f]{64}\.\w+", p.name)]
        return sorted(path for path in named if path.stem not in known)

    @contextmanager
    def adding(self, contents: Iterable[tuple[str, bytes]]) -> Iterator[None]:
        """Hold the ledger's lock while the caller enters these files, given with their names."""
        with self.ledger.locked():
            for original, content in contents:
                name = archive_name(bytes_digest(content), original)
                if not (self.folder / name).exists():
                    write_bytes(self._waiting / name, content)
            yield
            self._settle()

    def recover(self) -> None:
        """Complete or clear away what a killed process left behind."""
        if self._waiting.exists():
            with self.ledger.locked():
                self._settle()

    def _settle(self) -> None:
        known = self._accounted()
        for path in self._waiting.glob("*"):
            if path.stem in known:
                path.chmod(0o444)
                rename(path, self.folder / path.name)
        shutil.rmtree(self._waiting, ignore_errors=True)
