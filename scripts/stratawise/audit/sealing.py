"""Seal a round: write its plan once, all or nothing, and enter it in the ledger."""

from dataclasses import replace
from typing import Any

import shapely

from stratawise.audit.ledger import Ledger
from stratawise.audit.records import recorded_observations
from stratawise.audit.sealed_round import (
    CONFIG,
    FRAME,
    MANIFEST,
    PATCHES,
    PLAN_FILES,
    SAMPLE,
    SHAPES,
    STRATA,
    VARIABLES,
    SealedRound,
)
from stratawise.audit.trail import PLAN_FOLDER, WAVE_FOLDER
from stratawise.config.schema import Config
from stratawise.config.section import check_name
from stratawise.errors import StratawiseError
from stratawise.fieldwork.field_pack import write_field_pack
from stratawise.files.atomic import write_bytes, write_json, write_text
from stratawise.files.digests import file_digest
from stratawise.files.results import write_csv, write_parquet
from stratawise.frame.geometry import Ground
from stratawise.planning.plan import Plan, software


def seal(ledger: Ledger, plan: Plan, ground: Ground, config: Config) -> SealedRound:
    with ledger.locked():
        check_new(ledger, plan.name)
        folder = ledger.staging(plan.name)
        write_json(folder / CONFIG, config.model_dump())
        write_parquet(folder / FRAME, plan.units)
        write_parquet(folder / VARIABLES, plan.variables)
        write_csv(folder / STRATA, plan.strata.table)
        write_csv(folder / SAMPLE, plan.sites)
        for name, shape in zip(SHAPES, (ground.boundary, ground.excluded), strict=True):
            if shape is not None:
                write_text(folder / name, _exact_wkt(shape))
        if len(ground.patches):
            write_text(folder / PATCHES, "".join(map(_exact_wkt, ground.patches)))
        _commit(ledger, plan)
    return SealedRound.open(plan.name, ledger.path)


def revisit(earlier: SealedRound, name: str) -> SealedRound:
    """A round on the sites of an earlier one, in its format, whatever today's design is."""
    ledger, manifest = earlier.ledger, earlier.manifest | {"round": name, "revisits": earlier.name}
    check_new(ledger, name)
    plan = with_last_time(replace(earlier.plan, manifest=manifest), ledger, len(ledger.entries()))
    kept = {file: earlier.content(file) for file in PLAN_FILES if file in manifest["files"]}
    with ledger.locked():
        check_new(ledger, name)
        for file, content in kept.items():
            write_bytes(ledger.staging(name) / file, content)
        _commit(ledger, plan)
    sealed = SealedRound.open(name, ledger.path)
    for one in earlier.waves[1:]:
        wave = sealed.plan.wave(
            one.manifest["wave"] | {"revisited": True}, one.plan.sites, one.plan.variables
        )
        seal_wave(ledger, with_last_time(wave, ledger, len(ledger.entries())))
    return SealedRound.open(name, ledger.path)


def seal_wave(ledger: Ledger, wave: Plan) -> None:
    number = wave.manifest["wave"]["number"]
    home = ledger.path.parent / wave.name / WAVE_FOLDER.format(number)
    with ledger.locked():
        if len(ledger.entries("extend", wave.name)) != number - 2 or home.exists():
            raise StratawiseError(
                "exists already, and a sealed wave is never replaced. If you made that folder, "
                "move it away.",
                home,
            )
        write_parquet(ledger.staging(wave.name) / VARIABLES, wave.variables)
        write_csv(ledger.staging(wave.name) / SAMPLE, wave.sites)
        _commit(ledger, wave)


def with_last_time(plan: Plan, ledger: Ledger, until: int) -> Plan:
    """For a revisit's field pack: with what had become of each site by this ledger entry."""
    name = plan.manifest["revisits"]
    if not (
        entries := name and [e for e in ledger.entries("estimate", name) if e["entry"] <= until]
    ):
        return plan
    before = recorded_observations(SealedRound.open(name, ledger.path), entries[-1]).sites
    last_time = plan.sites["site_id"].map(before.set_index("site_id")["status"])
    return replace(plan, sites=plan.sites.assign(last_time=last_time))


def _exact_wkt(shape: Any) -> str:
    """Python's shortest digits read back exactly, which those of GEOS need not."""
    polygons = [
        ", ".join(
            "(" + ", ".join(f"{x!r} {y!r}" for x, y in ring.coords) + ")"
            for ring in shapely.get_rings(polygon)
        )
        for polygon in shapely.get_parts(shape)
    ]
    return f"MULTIPOLYGON (({'), ('.join(polygons)}))\n"


def _commit(ledger: Ledger, plan: Plan) -> None:
    """The ledger entry is the point of no return: after it, any command completes the seal."""
    folder = ledger.staging(plan.name)
    write_field_pack(folder, plan)
    files = {path.name: file_digest(path) for path in sorted(folder.iterdir())}
    write_json(folder / MANIFEST, plan.manifest | {"software": software(), "files": files})
    for path in folder.iterdir():
        # A GIS rewrites a GeoPackage that it merely opens, unless it cannot.
        path.chmod(0o444)
    keys = ("format_version", "origin", "fingerprint", "draw_key", "seed")
    event, facts = "seal", {key: plan.manifest[key] for key in keys}
    if wave := plan.manifest.get("wave"):
        event, facts = "extend", {"wave": wave["number"], "sites": sum(wave["n"])}
        facts |= {key: wave[key] for key in ("seed", "planned", "after_entry")}
    ledger.install(
        ledger.append(event, plan.name, facts | {"plan": file_digest(folder / MANIFEST)})
    )


def check_new(ledger: Ledger, name: str) -> None:
    try:
        check_name(name)
    except ValueError as error:
        raise StratawiseError(f"{error}", key="round") from None
    taken = {entry["round"].casefold() for entry in ledger.entries("seal")}
    folder = ledger.path.parent / name
    if name.casefold() in taken or (folder / PLAN_FOLDER).exists():
        raise StratawiseError(
            f'Round "{name}" already exists, and a sealed plan is never replaced. '
            "Choose another name."
        )
    if name.casefold() == ledger.path.name or folder.is_file():
        raise StratawiseError("is a file. Choose another name.", folder)
