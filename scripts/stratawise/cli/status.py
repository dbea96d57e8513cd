"""`stratawise status`: where a study stands, and its next step."""

from pathlib import Path

from stratawise.cli.round_status import Standing, command, round_standing
from stratawise.config.precision import WHOLE_AREA
from stratawise.errors import StratawiseError
from stratawise.planning.design_summary import DesignSummary
from stratawise.report.wording import certainty_sentences, limit_sentence, size_sentence
from stratawise.workflow import paths
from stratawise.workflow.console import EXIT_BAD_INPUT
from stratawise.workflow.rounds import RoundFolders
from stratawise.workflow.study import Study

# More would fill the screen. The design report has them all.
_MOST_LIMITS_SHOWN = 8


def status(root: Path) -> int:
    """Print where the study in this folder stands, and return the exit status."""
    try:
        print("\n".join(describe(Study.open(root))))
    except StratawiseError as error:
        print(f"{error}\nNext: mend that, then {command(root, 'status')}.")
        return EXIT_BAD_INPUT
    return 0


def closing_words(study: Study) -> None:
    """Print the status after a run of Snakemake itself. An ordinary run prints it on its own."""
    print("\n".join(describe(study)))


def describe(study: Study) -> list[str]:
    """Return the lines of the status: the design, each round, and the most pressing step."""
    folders = RoundFolders(study)
    seals = folders.ledger.seals() if folders.sealed else []
    design = _design_standing(study, brief=bool(seals))
    rounds = [round_standing(folders, seal.round) for seal in seals]

    lines = [study.config.study.name]
    for standing in (design, *rounds):
        lines += standing.lines
    steps_of_rounds = [standing.next_step for standing in rounds if standing.next_step]
    if steps_of_rounds:
        next_step = steps_of_rounds[0]
    elif rounds:
        verify = command(study.root, "verify")
        next_step = f"{verify} checks the audit trail. For another round: {design.next_step}"
    else:
        next_step = f"{design.next_step}"
    return [*lines, f"Next: {next_step}"]


def _design_standing(study: Study, brief: bool) -> Standing:
    """Return where the design stands. If `brief`, give only its size."""
    root = study.root
    run = command(root, "run")
    seal = command(root, "seal ROUND")
    try:
        study.check_sources()
    except StratawiseError as error:
        return Standing(str(error).splitlines(), f"put the files in place, then {run}.")
    if not study.config.is_sized:
        adopt = command(root, "seal ROUND --sample FILE")
        next_step = f"set a `precision` or `allocation.n`, or {adopt}."
        return Standing(["Nothing sets the sample size."], next_step)
    fault = study.design_fault()
    if fault:
        return Standing([fault], f"{run}.")

    summary = DesignSummary.read(root / paths.SUMMARY)
    comparison = _report_line(root, "Comparison", paths.COMPARE)
    if brief:
        return Standing([size_sentence(summary), *comparison], f"{seal}.")
    design_report = _report_line(root, "Design", paths.DESIGN)
    lines = [
        size_sentence(summary),
        *_precision_lines(summary),
        *(f"  {sentence}" for sentence in certainty_sentences(summary)),
        *(f"  Warning: {warning}" for warning in summary.warnings),
        f"  Fingerprint: {summary.fingerprint}",
        *design_report,
        *_strata_line(root),
        *_report_line(root, "Rehearsal (simulated)", paths.REHEARSAL),
        *comparison,
    ]
    if not design_report:
        return Standing(lines, f"{run}.")
    return Standing(lines, f"read the design report, then {seal}.")


def _precision_lines(summary: DesignSummary) -> list[str]:
    """Return a line for each limit, those of the whole area first, or else for each target."""
    if not summary.limits:
        targets = summary.targets.items()
        return [f"  {name}: expected CV {target.cv:.1%}" for name, target in targets if target.cv]
    limits = sorted(summary.limits, key=lambda limit: limit.domain != WHOLE_AREA)
    return [
        f"  {limit_sentence(limit, summary.targets[limit.target].unit)}"
        for limit in limits[:_MOST_LIMITS_SHOWN]
    ]


def _strata_line(root: Path) -> list[str]:
    """Return a line with the path of the strata's polygons, or else of their raster, or none."""
    written = [name for name in (paths.STRATA_LAYER, paths.STRATA_RASTER) if (root / name).exists()]
    return [f"  Strata for a GIS: {root / name}" for name in written[:1]]


def _report_line(root: Path, title: str, folder: str) -> list[str]:
    """Return a line with the path of the report in a folder, or none if it is not there."""
    path = root / paths.report_files(folder)["report"]
    return [f"  {title} report: {path}"] if path.exists() else []
