"""From a study's results to a sealed round, and from a round's results to a further wave."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stratawise.analysis.extension import next_wave_terms
from stratawise.analysis.measured_change import ChangesSince
from stratawise.audit.ledger import Ledger
from stratawise.audit.recorded_estimate import RecordedEstimate
from stratawise.audit.sealed_round import SealedRound
from stratawise.audit.sealing import check_new, seal, seal_wave
from stratawise.audit.trail import changed_files
from stratawise.config.stages import DesignChoices, FrameSettings, PlanSettings
from stratawise.errors import StratawiseError, listing
from stratawise.estimation.protocol import LOCAL
from stratawise.fieldwork.adoption import adopt
from stratawise.files.digests import file_digest
from stratawise.files.results import csv_bytes
from stratawise.frame.stored import StoredFrame
from stratawise.frame.unit_file import Units, site_rows, units_at_rows
from stratawise.planning.design_summary import DesignSummary
from stratawise.planning.draft import Draft, site_variables
from stratawise.planning.plan import Plan
from stratawise.records.site_columns import ASSAY
from stratawise.selection.schemes import SCHEMES
from stratawise.workflow import paths
from stratawise.workflow.rounds import RoundFolders
from stratawise.workflow.study import Study


class _SealableDesign(NamedTuple):
    """What a round is sealed from. Given strata need no design, and then have no `summary`."""

    draft: Draft
    frame: StoredFrame
    summary: DesignSummary | None


def seal_study(
    study: Study, name: str, seed: int | None = None, sample: Path | None = None
) -> SealedRound:
    """Seal a round: draw the design's sample with a seed, or adopt the sample in a file."""
    ledger = Ledger(study.root / paths.LEDGER)
    settings = PlanSettings.of(study.config)
    check_new(ledger, name)
    study.check_sources()
    inputs = study.source_digests()
    with tempfile.TemporaryDirectory() as scratch:
        if sample is not None:
            inputs = inputs | {sample.name: file_digest(sample)}
            plan = _adopted_plan(study, settings, name, sample, Path(scratch))
        else:
            if seed is not None:
                settings = settings.model_copy(update={"seed": seed})
            draft, frame, summary = _current_design(study, settings)
            plan = draft.plan(settings, frame, draft.draw(settings), name, summary)
        plan = replace(plan, manifest=plan.manifest.with_keys(inputs=inputs))
        return seal(ledger, plan, plan.read_ground(), study.config)


def extend_round(
    study: Study, name: str, seed: int | None = None, sites: int | None = None
) -> SealedRound | None:
    """Seal a further wave, and return it. Return None if the round meets its limits."""
    sealed = SealedRound.open(name, study.root / paths.LEDGER)
    later_round = RoundFolders(study).built_on(sealed.name)
    if later_round is not None:
        raise StratawiseError(
            f"Round {later_round} gives its change since round {name}, which can therefore get no "
            "further sites: they would be sampled now, and count as of that time."
        )
    estimate = _complete_estimate(study, sealed)
    if seed is None:
        seed = study.config.study.seed if sealed.seal.seed is None else sealed.seal.seed
    changes = ChangesSince.of(estimate.estimates)
    terms = next_wave_terms(estimate.analysis, changes, seed, sites)
    if terms is None:
        return None
    terms = terms.with_keys(after_entry=estimate.entry.number)
    first_wave = sealed.plan
    sample = first_wave.later_samples([*estimate.plan.waves, terms])[-1]
    variables = site_variables(first_wave.units, sample, _unchanged_frame(study, first_wave))
    seal_wave(sealed.ledger, first_wave.wave(terms, sample, variables))
    return SealedRound.open(name, sealed.ledger.path).waves[-1]


def _complete_estimate(study: Study, sealed: SealedRound) -> RecordedEstimate:
    """Return the round's estimate in force, or stop unless it has all results of all waves."""
    name = sealed.name
    entry = sealed.ledger.last_estimate(name)
    files = RoundFolders(study).field_files(name)
    if entry is None or changed_files(files, entry) or entry.waves < len(sealed.waves):
        raise StratawiseError(
            f"Round {name} has no estimate yet from all its sites and field files. Put the "
            f"results in {paths.FIELD.format(round=name)}, run `stratawise run`, then extend."
        )
    estimate = RecordedEstimate(sealed, entry)
    analysis = estimate.analysis
    for target in analysis.values:
        if analysis.is_provisional(target):
            raise StratawiseError(
                f"Round {name} still awaits {target} for {listing(analysis.awaited(target))}. "
                f"Add those results or, if none will come, set `rounds.{name}.complete: true`. "
                "Then run, and extend."
            )
    return estimate


def _stored_frame(study: Study) -> StoredFrame:
    return StoredFrame.open([study.root / tile for tile in study.frame()])


def _unchanged_frame(study: Study, plan: Plan) -> StoredFrame | None:
    """Return today's frame, if it is still that of the plan. Only subareas need its variables."""
    try:
        frame = _stored_frame(study)
        if not _has_same_units(frame, plan.units):
            return None
        today = frame.at(site_rows(plan.units, plan.sites))
    except (StratawiseError, OSError):
        return None
    shared = [name for name in today if name in plan.variables]
    return frame if csv_bytes(today[shared]) == csv_bytes(plan.variables[shared]) else None


def _has_same_units(frame: StoredFrame, units: Units) -> bool:
    """Return whether a frame has the ids of these units, which is checked tile by tile."""
    if len(frame) != len(units):
        return False
    first_row = 0
    for tile in range(len(frame.tiles)):
        ids = frame.column("unit_id", "frame", tile)
        rows = first_row + np.arange(len(ids))
        if not np.array_equal(ids, units_at_rows(units, rows, ["unit_id"])["unit_id"]):
            return False
        first_row += len(ids)
    return True


def _current_design(study: Study, settings: PlanSettings) -> _SealableDesign:
    """Return the design in `results/`, or stop if it is out of date or was edited."""
    fault = study.design_fault()
    if fault:
        raise StratawiseError(f"{fault} Run `stratawise run design`, read its report, then seal.")
    root = study.root
    summary = DesignSummary.read(root / paths.SUMMARY)
    draft = Draft.read(root / paths.UNITS, root / paths.STRATA, root / paths.GROUND)
    is_consistent = draft.strata.describes(draft.units, draft.ground.geometry.cell_area)
    if not is_consistent or draft.fingerprint(settings) != summary.fingerprint:
        raise StratawiseError(
            "its files were changed after the design was made. Remove the folder and run "
            "`stratawise run design`.",
            root / paths.DESIGN,
        )
    return _SealableDesign(draft, _stored_frame(study), summary)


def _adopted_plan(
    study: Study, settings: PlanSettings, name: str, sample: Path, scratch: Path
) -> Plan:
    """Return the plan of a sample that was drawn elsewhere. Its units may lie in `scratch`."""
    if SCHEMES[settings.method].bulked:
        raise StratawiseError("a composite sample cannot be adopted.", key="selection.method")
    if study.design_fault() and settings.strata.method in ("given", "none"):
        draft, frame, _ = _strata_alone(study, settings, scratch)
    else:
        draft, frame, _ = _current_design(study, settings)
    sites, warnings = adopt(study.config, sample, draft)
    # The design's calibration is that of its own draw.
    strata = draft.strata.uncalibrated()
    primary_strata = strata.rows_of(sites["stratum"][sites["role"] == "primary"])
    n = np.bincount(primary_strata, minlength=len(strata))
    strata = strata.assign(variance_group=strata.names, n=n)
    if ASSAY in sites:
        is_marked = sites[ASSAY][sites["role"] == "primary"].to_numpy()
        assays = np.bincount(primary_strata[is_marked], minlength=len(strata))
        strata = strata.with_assays(assays)
    plan = replace(draft, strata=strata).plan(settings, frame, sites, name, None)

    overdrawn = strata.names[strata.n > strata.size]
    if plan.protocol.finite and overdrawn.size:
        raise StratawiseError(
            f"stratum {overdrawn[0]} has more sites than units. If the sample was drawn with "
            "replacement, set `selection.method: random_with_replacement`.",
            sample,
        )
    if settings.estimation.variance == "local" and LOCAL not in plan.variance_estimators:
        raise StratawiseError("the local variance needs x and y for every site.", sample)
    manifest = plan.manifest.with_keys(warnings=plan.manifest.warnings + warnings)
    return replace(plan, manifest=manifest)


def _strata_alone(study: Study, choices: DesignChoices, scratch: Path) -> _SealableDesign:
    """Return given strata, which need no model and no allocation, on a frame built in `scratch`."""
    from stratawise.frame.building import build_tile
    from stratawise.planning.given_strata import draft_of_given_strata

    frame_settings = study.settings(FrameSettings)
    tiles = [scratch / str(number) for number in range(len(study.frame()))]
    for number, path in enumerate(tiles):
        build_tile(frame_settings, number, "").write(path)
    frame = StoredFrame.open(tiles)
    return _SealableDesign(draft_of_given_strata(frame, choices, scratch), frame, None)
