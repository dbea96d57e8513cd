"""Make a round's field pack again from its plan."""

import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from stratawise.audit.sealed_round import PLAN_FILES, SealedRound
from stratawise.audit.sealing import with_last_time, write_pack_of_all_waves
from stratawise.audit.trail import ALL_WAVES
from stratawise.errors import raise_all
from stratawise.fieldwork.field_pack import write_field_pack
from stratawise.files.atomic import write_bytes
from stratawise.files.digests import bytes_digest
from stratawise.files.file_access import check_not_in_use
from stratawise.planning.plan import Plan
from stratawise.records.entries import RestorationEntry
from stratawise.records.software import software_versions

# The queries whose answers say that a GeoPackage is sound, and what its layer holds where.
_GEOPACKAGE_QUERIES = (
    "PRAGMA integrity_check",
    "SELECT * FROM {layer}",
    "SELECT organization, organization_coordsys_id, definition FROM gpkg_spatial_ref_sys"
    " NATURAL JOIN gpkg_geometry_columns WHERE table_name = '{layer}'",
)


@contextmanager
def _fresh_pack(sealed: SealedRound) -> Iterator[Path]:
    """Yield a scratch folder with the field pack as it was when the wave was sealed."""
    plan = with_last_time(sealed.plan, sealed.ledger, before_entry=sealed.entry.number)
    with tempfile.TemporaryDirectory() as scratch:
        write_field_pack(Path(scratch), plan)
        if any(name.startswith(f"{ALL_WAVES}/") for name in sealed.manifest.files):
            write_pack_of_all_waves(Path(scratch), _revisited_waves(sealed))
        yield Path(scratch)


def _revisited_waves(sealed: SealedRound) -> Plan:
    """Return a revisit's plan with all the waves that it was sealed with."""
    waves = [wave.plan for wave in sealed.waves[1:] if wave.plan.wave_terms.revisited]
    return with_last_time(sealed.plan.with_waves(waves), sealed.ledger, sealed.entry.number)


def _geopackage_content(path: Path) -> list[list[object]]:
    address = f"{path.resolve().as_uri()}?immutable=1"
    with closing(sqlite3.connect(address, uri=True)) as database:
        # In a field pack, a layer has the name of its file.
        queries = [query.format(layer=path.stem) for query in _GEOPACKAGE_QUERIES]
        return [database.execute(query).fetchall() for query in queries]


def was_only_opened(sealed: SealedRound, name: str) -> bool:
    """Return whether a changed file is a GeoPackage that still holds the plan's sites or strata.

    A GIS rewrites the header of one that it merely opens.
    """
    if name not in ("sites.gpkg", "strata.gpkg"):
        return False
    with _fresh_pack(sealed) as fresh:
        try:
            return _geopackage_content(sealed.folder / name) == _geopackage_content(fresh / name)
        except (sqlite3.Error, UnicodeDecodeError):
            return False


def restore_field_pack(sealed: SealedRound) -> dict[str, Path | None]:
    """Make the damaged files of a wave's field pack again, and enter that in the ledger.

    Return their names, each with the place in the archive of what it held, unless it was missing.
    """
    faults = sealed.faults()
    raise_all([error for name, error in faults.items() if name in PLAN_FILES])
    if not faults:
        return {}
    check_not_in_use(map(sealed.folder.joinpath, faults))
    with _fresh_pack(sealed) as folder:
        fresh = {name: (folder / name).read_bytes() for name in faults}
    # A crew may have written its results into one of them, so they are archived.
    present = [name for name in faults if (sealed.folder / name).is_file()]
    damaged = {name: (sealed.folder / name).read_bytes() for name in present}

    facts: dict[str, object] = {
        "files": {name: bytes_digest(content) for name, content in fresh.items()},
        "replaced": {name: bytes_digest(content) for name, content in damaged.items()},
        "software": software_versions(),
    }
    if sealed.wave > 1:
        facts["wave"] = sealed.wave
    with sealed.archive.adding(damaged.items()):
        entry = sealed.ledger.append(RestorationEntry, sealed.name, **facts)

    archived: dict[str, Path | None] = dict.fromkeys(faults)
    for name, digest in entry.replaced.items():
        archived[name] = sealed.archive.path(digest, name)
    for name, content in fresh.items():
        write_bytes(sealed.folder / name, content)
        (sealed.folder / name).chmod(0o444)
    return archived
