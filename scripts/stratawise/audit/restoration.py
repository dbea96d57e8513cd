"""Make a round's field pack again from its plan."""

import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from stratawise.audit.ledger import Entry
from stratawise.audit.sealed_round import MANIFEST, PLAN_FILES, SealedRound
from stratawise.audit.sealing import with_last_time
from stratawise.errors import raise_all
from stratawise.fieldwork.field_pack import write_field_pack
from stratawise.files.atomic import write_bytes
from stratawise.files.digests import bytes_digest
from stratawise.planning.plan import software

_GEOPACKAGE_CONTENT = (
    "PRAGMA integrity_check",
    "SELECT * FROM sites",
    "SELECT organization, organization_coordsys_id, definition FROM gpkg_spatial_ref_sys"
    " NATURAL JOIN gpkg_geometry_columns WHERE table_name = 'sites'",
)


@contextmanager
def _fresh_pack(sealed: SealedRound) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as scratch:
        write_field_pack(
            Path(scratch), with_last_time(sealed.plan, sealed.ledger, sealed.seal["entry"])
        )
        yield Path(scratch)


def was_only_opened(sealed: SealedRound, name: str) -> bool:
    """Whether a file is a GeoPackage with the plan's sites in it. A GIS rewrites its header."""

    def content(path: Path) -> list[Any]:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)) as file:
            return [file.execute(query).fetchall() for query in _GEOPACKAGE_CONTENT]

    if name.endswith(".gpkg"):
        with _fresh_pack(sealed) as folder, suppress(sqlite3.Error, UnicodeDecodeError):
            return content(sealed.folder / name) == content(folder / name)
    return False


def restore_field_pack(sealed: SealedRound) -> dict[str, Path | None]:
    """The files that were made again, each with where its damaged form is kept."""
    faults = sealed.faults()
    raise_all([error for name, error in faults.items() if name in (MANIFEST, *PLAN_FILES)])
    if not faults:
        return {}
    with _fresh_pack(sealed) as folder:
        fresh = {name: (folder / name).read_bytes() for name in faults}
    # A crew may have written its results into one of them.
    damaged = {n: path.read_bytes() for n in faults if (path := sealed.folder / n).is_file()}
    replaced = {name: bytes_digest(content) for name, content in damaged.items()}
    with sealed.archive.adding(damaged.items()):
        files = {name: bytes_digest(content) for name, content in fresh.items()}
        record: Entry = {"files": files, "replaced": replaced, "software": software()}
        record |= {"wave": sealed.wave} if sealed.first else {}
        sealed.ledger.append("restore", sealed.name, record)
    for name, content in fresh.items():
        if name in damaged:
            (sealed.folder / name).chmod(0o644)
        write_bytes(sealed.folder / name, content)
        (sealed.folder / name).chmod(0o444)
    return {n: sealed.archive.path(replaced[n], n) if n in replaced else None for n in faults}
