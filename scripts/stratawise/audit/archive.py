"""A round's archive: every file that a ledger entry rests on, under its SHA-256."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from stratawise.audit.ledger import Ledger
from stratawise.errors import StratawiseError
from stratawise.files.atomic import rename, write_bytes
from stratawise.files.digests import as_recorded, bytes_digest
from stratawise.files.file_access import remove

_ARCHIVE_NAME = re.compile(r"[0-9a-f]{64}\.\w+")


def archive_name(digest: str, original: str) -> str:
    """Return the name of a file in the archive: its digest, and the ending that it had."""
    return digest + Path(original).suffix.lower()


@dataclass(frozen=True)
class Archive:
    """Files wait in a hidden folder until their entry is written, so a kill leaves no strays."""

    folder: Path
    ledger: Ledger
    round_name: str

    @property
    def _waiting_folder(self) -> Path:
        return self.folder / ".waiting"

    def _accounted_digests(self) -> set[str]:
        """Return the digests of all files that the round's entries name."""
        digests = set()
        for estimate in self.ledger.estimates(self.round_name):
            digests |= estimate.archived_digests()
        for restoration in self.ledger.restorations(self.round_name):
            digests |= set(restoration.replaced.values())
        return digests

    def path(self, digest: str, original: str) -> Path:
        """Return the path of an archived file, or stop if it is not as it was archived."""
        path = self.folder / archive_name(digest, original)
        if as_recorded(path, digest) is None:
            raise StratawiseError(
                f"the archived copy of {original} is missing or changed. Restore it from a backup.",
                path,
            )
        return path

    def read(self, digest: str, original: str) -> bytes:
        """Return the content of an archived file, with the line ends that it had."""
        return as_recorded(self.path(digest, original), digest) or b""

    def strays(self) -> list[Path]:
        """Return the archived files that no entry accounts for."""
        accounted = self._accounted_digests()
        archived = [path for path in self.folder.glob("*") if _ARCHIVE_NAME.fullmatch(path.name)]
        return sorted(path for path in archived if path.stem not in accounted)

    @contextmanager
    def adding(self, contents: Iterable[tuple[str, bytes]]) -> Iterator[None]:
        """Hold the ledger's lock while the caller enters these files, given with their names."""
        with self.ledger.locked():
            for original, content in contents:
                name = archive_name(bytes_digest(content), original)
                if not (self.folder / name).exists():
                    write_bytes(self._waiting_folder / name, content)
            yield
            self._settle()

    def recover(self) -> None:
        """Complete or clear away what a killed process left behind."""
        if self._waiting_folder.exists():
            with self.ledger.locked():
                self._settle()

    def _settle(self) -> None:
        """Move the waiting files that have an entry into the archive, and drop the others."""
        accounted = self._accounted_digests()
        for path in self._waiting_folder.glob("*"):
            if path.stem in accounted:
                path.chmod(0o444)
                rename(path, self.folder / path.name)
        remove(self._waiting_folder)
