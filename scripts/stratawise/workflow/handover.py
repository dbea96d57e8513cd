"""From a study's results to a sealed round."""

import tempfile
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from stratawise.allocation.strata_table import StrataTable
from stratawise.audit.ledger import Ledger
from stratawise.audit.sealed_round import SealedRound
from stratawise.audit.sealing import check_new, seal
from stratawise.config.stages import DesignChoices, DesignSettings, FrameSettings, PlanSettings
from stratawise.errors import StratawiseError
from stratawise.estimation.protocol import LOCAL
from stratawise.fieldwork.adoption import adopt
from stratawise.files.atomic import read_json
from stratawise.files.digests import file_digest
from stratawise.files.results import write_parquet
from stratawise.frame.stored import StoredFrame
from stratawise.planning.draft import Draft, unit_table
from stratawise.planning.plan import Plan
from stratawise.selection.schemes import SCHEMES
from stratawise.workflow import paths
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
    from stratawise.frame.patches import ground_of
    from stratawise.models.population import Population
    from stratawise.planning.design import describe_strata
    from stratawise.planning.problem import DesignProblem
    from stratawise.planning.stratification import stratify

    settings, tiles = (
        study.settings(FrameSettings),
        [folder / f"{k}" for k in range(study.extent[0])],
    )
    for number, path in enumerate(tiles):
        units, tile = build_tile(settings, number, "")
        write_parquet(path, units, asdict(tile))
    frame = StoredFrame.open(tiles)
    uses = [
        use
        for use in choices.variables
        if use[0] in ("strata.by", "strata.take_all", "frame.domain")
    ]
    population = Population.of(frame.read(uses), {}, choices.domain, grid=frame.geometry.grid)
    strata = stratify(problem := DesignProblem.of(population, choices))
    ground = ground_of(study.settings(DesignSettings).sources, frame.geometry)
    table = StrataTable(describe_strata(problem, strata))
    return Draft.of(unit_table(population, strata, []), table, ground), frame
