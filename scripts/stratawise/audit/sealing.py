"""Seal a round: write its plan once, all or nothing, and enter it in the ledger."""

from dataclasses import replace
from pathlib import Path

import shapely

from stratawise.audit.ledger import Ledger
from stratawise.audit.recorded_estimate import RecordedEstimate
from stratawise.audit.sealed_round import (
    BOUNDARY,
    CONFIG,
    EXCLUDED,
    FRAME,
    MANIFEST,
    PATCHES,
    PLAN_FILES,
    SAMPLE,
    STRATA,
    VARIABLES,
    SealedRound,
)
from stratawise.audit.trail import ALL_WAVES, PLAN_FOLDER, WAVE_FOLDER, files_in
from stratawise.config.schema import Config
from stratawise.config.section import check_name
from stratawise.errors import StratawiseError
from stratawise.fieldwork.field_pack import write_field_pack
from stratawise.files.atomic import copy_file, write_bytes, write_json, write_text
from stratawise.files.digests import file_digest
from stratawise.files.results import write_csv, write_parquet
from stratawise.frame.geometry import Ground
from stratawise.frame.unit_file import write_units
from stratawise.planning.plan import Plan
from stratawise.records.entries import ExtensionEntry, SealEntry
from stratawise.records.manifest import Manifest
from stratawise.records.software import software_versions


def seal(ledger: Ledger, plan: Plan, ground: Ground, config: Config) -> SealedRound:
    """Write a new round's plan and its field pack, and enter it in the ledger."""
    with ledger.locked():
        check_new(ledger, plan.name)
        folder = ledger.staging(plan.name)
        write_json(folder / CONFIG, config.model_dump())
        write_units(folder / FRAME, plan.units)
        write_parquet(folder / VARIABLES, plan.variables)
        write_csv(folder / STRATA, plan.strata.table)
        write_csv(folder / SAMPLE, plan.sites)
        if ground.boundary is not None:
            write_text(folder / BOUNDARY, _exact_wkt(ground.boundary))
        if ground.excluded is not None:
            write_text(folder / EXCLUDED, _exact_wkt(ground.excluded))
        if len(ground.patches):
            write_text(folder / PATCHES, "".join(map(_exact_wkt, ground.patches)))
        _commit(ledger, plan)
    return SealedRound.open(plan.name, ledger.path)


def revisit(earlier: SealedRound, name: str) -> SealedRound:
    """Seal a round on the sites of an earlier one, with its format and its methods.

    Today's design plays no part.
    """
    ledger = earlier.ledger
    check_new(ledger, name)
    manifest = earlier.manifest.with_keys(round=name, revisits=earlier.name)
    plan = with_last_time(replace(earlier.plan, manifest=manifest), ledger)
    small_files = [file for file in PLAN_FILES if file in manifest.files and file != FRAME]
    copied_files = {file: earlier.content(file) for file in small_files}
    frame_file = earlier.frame_file()
    all_waves = with_last_time(plan.with_waves([wave.plan for wave in earlier.waves[1:]]), ledger)
    with ledger.locked():
        check_new(ledger, name)
        for file, content in copied_files.items():
            write_bytes(ledger.staging(name) / file, content)
        copy_file(frame_file, ledger.staging(name) / FRAME)
        if all_waves.waves:
            write_pack_of_all_waves(ledger.staging(name), all_waves)
        _commit(ledger, plan)

    first_wave = SealedRound.open(name, ledger.path).plan
    for earlier_wave in earlier.waves[1:]:
        sample = earlier_wave.plan
        terms = sample.wave_terms.with_keys(revisited=True)
        wave = first_wave.wave(terms, sample.sites, sample.variables)
        seal_wave(ledger, with_last_time(wave, ledger))
    return SealedRound.open(name, ledger.path)


def write_pack_of_all_waves(plan_folder: Path, plan: Plan) -> None:
    """Write one field pack for a revisit of several waves, since that is a single trip."""
    folder = plan_folder / ALL_WAVES
    folder.mkdir(exist_ok=True)
    write_field_pack(folder, plan)


def seal_wave(ledger: Ledger, wave: Plan) -> None:
    """Write a round's next wave and its field pack, and enter it in the ledger."""
    number = wave.wave_terms.number
    destination = ledger.folder_of(wave.name) / WAVE_FOLDER.format(number)
    with ledger.locked():
        sealed_wave_count = 1 + len(ledger.extensions(wave.name))
        if number != sealed_wave_count + 1 or destination.exists():
            raise StratawiseError(
                "exists already, and a sealed wave is never replaced. If you made that folder, "
                "move it away.",
                destination,
            )
        write_parquet(ledger.staging(wave.name) / VARIABLES, wave.variables)
        write_csv(ledger.staging(wave.name) / SAMPLE, wave.sites)
        _commit(ledger, wave)


def with_last_time(plan: Plan, ledger: Ledger, before_entry: int | None = None) -> Plan:
    """Return a revisit's plan with what became of each site last time, for the field pack.

    With `before_entry`, it is what was known before that entry of the ledger.
    """
    if not plan.manifest.revisits:
        return plan
    estimates = ledger.estimates(plan.manifest.revisits)
    if before_entry is not None:
        estimates = [entry for entry in estimates if entry.number < before_entry]
    if not estimates:
        return plan
    visits = RecordedEstimate.of(ledger, estimates[-1]).observations.sites
    last_time = plan.sites["site_id"].map(visits.set_index("site_id")["status"])
    return replace(plan, sites=plan.sites.assign(last_time=last_time))


def _exact_wkt(shape: shapely.Geometry) -> str:
    """Return a line of WKT in Python's shortest digits. Those of GEOS may not read back exactly."""
    polygons = []
    for polygon in shapely.get_parts(shape):
        rings = []
        for ring in shapely.get_rings(polygon):
            corners = ", ".join(f"{x!r} {y!r}" for x, y in ring.coords)
            rings.append(f"({corners})")
        polygons.append(", ".join(rings))
    return f"MULTIPOLYGON (({'), ('.join(polygons)}))\n"


def _commit(ledger: Ledger, plan: Plan) -> None:
    """Complete the staged folder, enter it in the ledger, and move it to its place.

    The ledger entry is the point of no return: after it, any command completes the seal.
    """
    folder = ledger.staging(plan.name)
    write_field_pack(folder, plan)
    manifest = plan.manifest.with_keys(
        methods=plan.methods.recorded(),
        software=software_versions(),
        files={name: file_digest(path) for name, path in files_in(folder).items()},
    )
    write_json(folder / MANIFEST, manifest.to_json())
    for path in files_in(folder).values():
        # A GIS rewrites a GeoPackage that it merely opens, unless it cannot.
        path.chmod(0o444)
    ledger.install(_enter(ledger, manifest, file_digest(folder / MANIFEST)))


def _enter(ledger: Ledger, manifest: Manifest, digest: str) -> SealEntry | ExtensionEntry:
    """Add the ledger entry for a plan or a later wave, whose manifest has this digest."""
    wave = manifest.wave
    if wave is not None:
        return ledger.append(
            ExtensionEntry,
            manifest.round,
            wave=wave.number,
            sites=sum(wave.n),
            seed=wave.seed,
            planned=wave.planned,
            after_entry=wave.after_entry,
            methods=manifest.methods,
            plan=digest,
        )
    return ledger.append(
        SealEntry,
        manifest.round,
        format_version=manifest.format_version,
        origin=manifest.origin,
        fingerprint=manifest.fingerprint,
        draw_key=manifest.draw_key,
        seed=manifest.seed,
        methods=manifest.methods,
        plan=digest,
    )


def check_new(ledger: Ledger, name: str) -> None:
    """Stop unless a round can be sealed under this name."""
    try:
        check_name(name)
    except ValueError as error:
        raise StratawiseError(f"{error}", key="round") from None
    # Some file systems do not tell letter cases apart.
    taken = {entry.round.casefold() for entry in ledger.seals()}
    folder = ledger.path.parent / name
    if name.casefold() in taken or (folder / PLAN_FOLDER).exists():
        raise StratawiseError(
            f'Round "{name}" already exists, and a sealed plan is never replaced. '
            "Choose another name."
        )
    if name.casefold() == ledger.path.name or folder.is_file():
        raise StratawiseError("is a file. Choose another name.", folder)
