"""From a study's results to a sealed round, and from a round's results to a further wave."""

import tempfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from stratawise.allocation.strata_table import StrataTable
from stratawise.audit.ledger import Ledger
from stratawise.audit.records import analysis_of
from stratawise.audit.sealed_round import SealedRound
from stratawise.audit.sealing import check_new, seal, seal_wave
from stratawise.audit.trail import changed_files
from stratawise.config.stages import DesignChoices, FrameSettings, PlanSettings
from stratawise.errors import StratawiseError, listing
from stratawise.estimation.protocol import LOCAL
from stratawise.fieldwork.adoption import adopt
from stratawise.fieldwork.extension import wave_record
from stratawise.files.atomic import read_json
from stratawise.files.digests import file_digest
from stratawise.files.results import csv_bytes
from stratawise.frame.stored import StoredFrame
from stratawise.frame.variables import unit_rows
from stratawise.planning.draft import Draft, site_variables, unit_table
from stratawise.planning.plan import Plan
from stratawise.selection.schemes import SCHEMES
from stratawise.workflow import paths
from stratawise.workflow.rounds import RoundFolders
from stratawise.workflow.study import Study


def seal_study(
    study: Study, name: str, seed: int | None = None, sample: Path | None = None
) -> SealedRound:
    """Draw the design's sample with a seed, or adopt the sample in a file."""
    ledger, settings = Ledger(study.root / paths.LEDGER), PlanSettings.of(study.config)
    check_new(ledger, name)
    study.check_sources()
    inputs = study.source_digests() | ({sample.name: file_digest(sample)} if sample else {})
    if sample:
        draft, plan = _adopted(study, settings, name, sample)
    else:
        settings = settings if seed is None else settings.model_copy(update={"seed": seed})
        draft, frame, summary = _current_design(study, settings)
        plan = draft.plan(settings, frame, draft.draw(settings), name, summary)
    plan = replace(plan, manifest=plan.manifest | {"inputs": inputs})
    return seal(ledger, plan, draft.ground, study.config)


def extend_round(
    study: Study, name: str, seed: int | None = None, sites: int | None = None
) -> SealedRound | None:
    """Seal a further wave, and return it. None if the round meets its limits."""
    sealed = SealedRound.open(name, study.root / paths.LEDGER)
    last, files = sealed.ledger.last("estimate", name), RoundFolders(study).field_files(name)
    if not last or changed_files(files, last) or last.get("waves", 1) < len(sealed.waves):
        raise StratawiseError(
            f"Round {name} has no estimate yet from all its sites and field files. Put the "
            f"results in {paths.FIELD.format(round=name)}, run `stratawise run`, then extend."
        )
    analysis = analysis_of(sealed, last)
    if waiting := [t for t in analysis.values if analysis.is_provisional(t)]:
        raise StratawiseError(
            f"Round {name} still awaits {waiting[0]} for {listing(analysis.awaited(waiting[0]))}. "
            f"Add those results or, if none will come, set `rounds.{name}.complete: true`. Then "
            "run, and extend."
        )
    seeds = (seed, sealed.seal["seed"], study.config.study.seed)
    record = wave_record(analysis, next(one for one in seeds if one is not None), sites)
    if record is None:
        return None
    record["after_entry"], first = last["entry"], sealed.plan
    sample = first.later_samples([*analysis.plan.waves, record])[-1]
    variables = site_variables(first.units, sample, _frame_of(study, first))
    seal_wave(sealed.ledger, first.wave(record, sample, variables))
    return SealedRound.open(name, sealed.ledger.path).waves[-1]


def _frame_of(study: Study, plan: Plan) -> StoredFrame | None:
    """Today's frame, if it is still that of the plan. Only subareas need its variables."""
    with suppress(StratawiseError, OSError):
        frame = StoredFrame.open([study.root / tile for tile in study.frame()])
        if np.array_equal(frame.column("unit_id", "frame"), plan.units["unit_id"]):
            today = frame.at(unit_rows(plan.units, plan.sites))
            shared = [name for name in today if name in plan.variables]
            return frame if csv_bytes(today[shared]) == csv_bytes(plan.variables[shared]) else None
    return None


def _current_design(
    study: Study, settings: PlanSettings
) -> tuple[Draft, StoredFrame, dict[str, Any]]:
    if fault := study.design_fault():
        raise StratawiseError(f"{fault} Run `stratawise run design`, read its report, then seal.")
    root, summary = study.root, read_json(study.root / paths.SUMMARY)
    draft = Draft.read(root / paths.UNITS, root / paths.STRATA, root / paths.GROUND)
    whole = draft.strata.describes(draft.units, draft.ground.geometry.cell_area)
    if not whole or draft.fingerprint(settings) != summary["fingerprint"]:
        raise StratawiseError(
            "its files were changed after the design was made. Remove the folder and run "
            "`stratawise run design`.",
            root / paths.DESIGN,
        )
    return draft, StoredFrame.open([root / tile for tile in study.frame()]), summary


def _adopted(study: Study, settings: PlanSettings, name: str, sample: Path) -> tuple[Draft, Plan]:
    if SCHEMES[settings.method].bulked:
        raise StratawiseError("a composite sample cannot be adopted.", key="selection.method")
    with tempfile.TemporaryDirectory() as scratch:
        if study.design_fault() and settings.strata.method in ("given", "none"):
            draft, frame = _strata_alone(study, settings, Path(scratch))
        else:
            draft, frame, _ = _current_design(study, settings)
        sites, warnings = adopt(study.config, sample, draft)
        # The design's calibration is that of its own draw.
        strata = draft.strata.uncalibrated()
        primary = strata.rows_of(sites["stratum"][sites["role"] == "primary"])
        strata = strata.assign(
            variance_group=strata.names, n=np.bincount(primary, minlength=len(strata))
        )
        plan = replace(draft, strata=strata).plan(settings, frame, sites, name, None)
    if plan.protocol.finite and (over := strata.names[strata.n > strata.size]).size:
        raise StratawiseError(
            f"stratum {over[0]} has more sites than units. If the sample was drawn with "
            "replacement, set `selection.method: random_with_replacement`.",
            sample,
        )
    if settings.estimation.variance == "local" and LOCAL not in plan.methods:
        raise StratawiseError("the local variance needs x and y for every site.", sample)
    plan.manifest["warnings"] += warnings
    return draft, plan


def _strata_alone(study: Study, choices: DesignChoices, folder: Path) -> tuple[Draft, StoredFrame]:
    """Given strata, which need no model and no allocation, on a frame built in a scratch folder."""
    from stratawise.frame.building import build_tile
    from stratawise.models.population import Population
    from stratawise.planning.design import describe_strata
    from stratawise.planning.problem import DesignProblem
    from stratawise.planning.stratification import stratify

    settings, tiles = (
        study.settings(FrameSettings),
        [folder / f"{k}" for k in range(study.extent[0])],
    )
    for number, path in enumerate(tiles):
        build_tile(settings, number, "").write(path)
    frame = StoredFrame.open(tiles)
    uses = [
        use
        for use in choices.variables
        if use[0] in ("strata.by", "strata.take_all", "frame.domain")
    ]
    population = Population.of(frame.read(uses), {}, choices.domain, grid=frame.geometry.grid)
    strata = stratify(problem := DesignProblem.of(population, choices))
    table = StrataTable(describe_strata(problem, strata))
    return Draft.of(unit_table(population, strata, []), table, frame.ground()), frame
