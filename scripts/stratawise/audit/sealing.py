"""Seal a round: write its plan once, all or nothing, and enter it in the ledger."""

import shutil
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from stratawise.audit.ledger import Ledger
from stratawise.audit.records import analysis_of
from stratawise.config.section import check_name
from stratawise.errors import StratawiseError
from stratawise.fieldwork.adoption import adopt
from stratawise.fieldwork.field_pack import write_field_pack
from stratawise.files.atomic import write_json
from stratawise.files.digests import file_digest
from stratawise.files.results import write_csv, write_parquet
from stratawise.rounds import plans
from stratawise.rounds.drafting import draft_plan
from stratawise.rounds.plans import Plan
from stratawise.selection.sites import draw_key, fingerprint
from stratawise.study import layout
from stratawise.study.context import Study
from stratawise.study.drafts import Draft, ground_of, protocol_of
from stratawise.study.stored import StoredFrame


def seal(study: Study, name: str, seed: int | None = None, sample: Path | None = None) -> Plan:
    """Draw the design's sample with a seed, or adopt the sample in a file."""
    _check_new(study.root, name)
    study.check_files()
    inputs = study.digests(study.frame_files() | study.prior_files())
    if sample:
        draft, plan = _adopted(study, name, sample)
        inputs[sample.name] = file_digest(sample)
    else:
        draft, seed = _current_draft(study), study.config.study.seed if seed is None else seed
        plan = draft_plan(study, draft, draft.draw(study.config, seed), name, seed, Path())
    manifest: dict[str, Any] = plan.manifest | {"inputs": inputs}
    ledger = Ledger(study.root)
    with ledger.locked():
        _check_new(study.root, name)
        folder = ledger.staging(name)
        write_json(folder / plans.CONFIG, study.config.model_dump())
        write_parquet(folder / plans.FRAME, draft.units)
        write_parquet(folder / plans.VARIABLES, plan.variables)
        write_csv(folder / plans.STRATA, plan.strata)
        write_csv(folder / plans.SAMPLE, plan.sites)
        plans.write_ground(folder, draft.ground)
        return _commit(ledger, replace(plan, manifest=manifest))


def revisit(root: Path, name: str, earlier: str) -> Plan:
    """A round on the sites of an earlier one, whatever today's design is."""
    _check_new(root, name)
    plan, ledger = Plan.open(root, earlier), Ledger(root)
    sites = plan.sites
    if estimated := ledger.entries("estimate", earlier):
        # Only the field pack shows this; the sealed sample is a copy of the earlier one.
        before = analysis_of(root, earlier, estimated[-1]).observations.sites
        sites = sites.assign(last_time=before["status"][: len(sites)])
    with ledger.locked():
        _check_new(root, name)
        tables = plans.CONFIG, plans.FRAME, plans.VARIABLES, plans.STRATA, plans.SAMPLE
        kept = tuple(file for file in (*tables, *plans.SHAPES) if file in plan.manifest["files"])
        if problems := plans.altered_files(root, ledger.entries("seal", earlier)[0], kept):
            raise StratawiseError(f"{problems[0]} Restore the plan from a backup.")
        ledger.staging(name).mkdir()
        for file in kept:
            shutil.copyfile(plan.frame_file.with_name(file), ledger.staging(name) / file)
        manifest = plan.manifest | {"round": name, "revisits": earlier}
        return _commit(ledger, replace(plan, manifest=manifest, sites=sites))


def _commit(ledger: Ledger, plan: Plan) -> Plan:
    """The ledger entry is the point of no return: after it, any command completes the seal."""
    name = plan.manifest["round"]
    folder = ledger.staging(name)
    write_field_pack(folder, plan)
    files = {path.name: file_digest(path) for path in sorted(folder.iterdir())}
    manifest = plan.manifest | {"software": plans.software(), "files": files}
    write_json(folder / plans.MANIFEST, manifest)
    for path in folder.iterdir():
        # A GIS rewrites a GeoPackage that it merely opens, unless it cannot.
        path.chmod(0o444)
    facts = {
        key: manifest[key]
        for key in ("format_version", "origin", "fingerprint", "draw_key", "seed")
    }
    ledger.append("seal", name, facts | {"plan": file_digest(folder / plans.MANIFEST)})
    ledger.install(name)
    return replace(plan, manifest=manifest)


def _check_new(root: Path, name: str) -> None:
    try:
        check_name(name)
    except ValueError as error:
        raise StratawiseError(f"{error}", key="round") from None
    ledger = Ledger(root)
    taken = {entry["round"].casefold() for entry in ledger.entries("seal")}
    folder = root / layout.ROUNDS / name
    if name.casefold() in taken or (folder / "plan").exists():
        raise StratawiseError(
            f'Round "{name}" already exists, and a sealed plan is never replaced. '
            "Choose another name."
        )
    if name.casefold() == ledger.path.name or folder.is_file():
        raise StratawiseError(f"{layout.ROUNDS}/{name} is a file. Choose another name.")


def _current_draft(study: Study) -> Draft:
    if fault := study.design_problem():
        raise StratawiseError(f"{fault} Run `stratawise run design`, read its report, then seal.")
    draft = Draft.open(study)
    key = draw_key(draft.units, draft.strata, study.config.selection.method)
    if (
        fingerprint(key, draft.strata, draft.ground, protocol_of(study.config))
        != draft.summary["fingerprint"]
    ):
        raise StratawiseError(
            f"The files in {layout.DESIGN} were changed after the design was made. Remove that "
            "folder and run `stratawise run design`."
        )
    return draft


def _adopted(study: Study, name: str, sample: Path) -> tuple[Draft, Plan]:
    config = study.config
    if config.selection.method == "composite":
        raise StratawiseError("a composite sample cannot be adopted.", key="selection.method")
    with tempfile.TemporaryDirectory() as scratch:
        if study.design_problem() and config.strata.method in ("given", "none"):
            study = replace(study, scratch=Path(scratch))
            draft = _strata_alone(study)
        else:
            draft = _current_draft(study)
        sites, warnings = adopt(study, sample, draft.units, draft.strata, draft.geometry)
        # The design's calibration is that of its own draw.
        strata = draft.strata.loc[:, ~draft.strata.columns.str.endswith("_calibration")]
        strata = strata.assign(variance_group=strata["stratum"])
        counts = sites["stratum"][sites["role"] == "primary"].value_counts()
        strata["n"] = strata["stratum"].map(counts).fillna(0).astype(int)
        draft = replace(draft, strata=strata)
        plan = draft_plan(study, draft, sites, name, None, Path())
    if plan.finite and (over := strata["stratum"][strata["n"] > strata["size"]]).size:
        raise StratawiseError(
            f"stratum {over.iloc[0]} has more sites than units. If the sample was drawn "
            "with replacement, set `selection.method: random_with_replacement`.",
            sample,
        )
    if config.estimation.variance == "local" and "local" not in plan.methods:
        raise StratawiseError("the local variance needs x and y for every site.", sample)
    return draft, replace(
        plan, manifest=plan.manifest | {"warnings": plan.manifest["warnings"] + warnings}
    )


def _strata_alone(study: Study) -> Draft:
    """Given strata, which need no model and no allocation, built in a scratch folder."""
    from stratawise.models.population import Population
    from stratawise.planning.design import describe_strata
    from stratawise.planning.stratification import stratify
    from stratawise.study.designing import problem_of, unit_table
    from stratawise.study.framing import write_tile

    config = study.config
    for tile in range(1, write_tile(study, 0)):
        write_tile(study, tile)
    frame = StoredFrame.open(study)
    uses = [use for use in config.variable_uses() if use[0].startswith(("strata", "frame.domain"))]
    population = Population.of(
        frame.read(uses), {}, config.domain_variable, bool(frame.geometry.grid)
    )
    problem = problem_of(population, config)
    strata = stratify(problem)
    summary: dict[str, Any] = {}
    units, table = unit_table(population, strata, []), describe_strata(problem, strata)
    return Draft(units, table, summary, frame.geometry, ground_of(study, frame.geometry))
