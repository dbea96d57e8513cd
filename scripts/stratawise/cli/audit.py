"""`stratawise seal`, `extend`, `verify` and `restore`. Each returns the exit status.

Each imports its library when it is called, so that the other commands start quickly.
"""

import argparse
from collections import Counter
from pathlib import Path

from stratawise.audit.ledger import Ledger
from stratawise.audit.sealed_round import SealedRound
from stratawise.audit.trail import ALL_WAVES
from stratawise.audit.verification_report import VerificationReport
from stratawise.config.load import CONFIG_FILE
from stratawise.config.survey import Round
from stratawise.errors import StratawiseError, listing
from stratawise.workflow import paths
from stratawise.workflow.study import Study


def seal(options: argparse.Namespace) -> int:
    """Seal a round that is drawn, adopted or a revisit, and say what to do next."""
    from stratawise.audit.sealing import revisit
    from stratawise.workflow.seal_commands import seal_study

    root = options.directory
    if options.revisit:
        sealed = revisit(SealedRound.open(options.revisit, root / paths.LEDGER), options.round)
    else:
        sample = options.sample
        if sample and not sample.exists() and (root / sample).exists():
            sample = root / sample
        sealed = seal_study(Study.open(root, options.config), options.round, options.seed, sample)

    manifest = sealed.manifest
    origin = "adopted" if manifest.seed is None else f"drawn with seed {manifest.seed}"
    print(f"Sealed round {sealed.name}: {_site_counts(sealed.waves)}, {origin}.")
    for warning in manifest.warnings + sealed.repeat_warnings():
        print(f"Warning: {warning}")
    print(f"Design fingerprint: {manifest.fingerprint}")
    _print_next_steps(root, sealed.waves)
    return 0


def extend(options: argparse.Namespace) -> int:
    """Seal a further wave of a round, if it needs one, and say what to do next."""
    from stratawise.workflow.seal_commands import extend_round

    study = Study.open(options.directory)
    name = options.round
    wave = extend_round(study, name, options.seed, options.sites)
    if wave is None:
        print(f"Round {name} meets its limits, so it needs no more sites. Nothing was written.")
        return 0

    terms = wave.plan.wave_terms
    counts = _site_counts([wave])
    print(f"Sealed wave {wave.wave} of round {name}: {counts}, drawn with seed {terms.seed}.")
    if not terms.planned:
        print("The plan had no rule for this wave, and the survey report will say so.")
    assert wave.first is not None
    if wave.manifest.revisits:
        print(
            "Warning: these sites have no earlier result, so they will make the change less sure."
        )
    lost_variables = wave.first.plan.variables.columns.difference(wave.plan.variables, sort=False)
    if len(lost_variables):
        print(
            "Warning: the frame has changed since the round was sealed, so no subarea can use "
            f"{listing(list(lost_variables))}."
        )
    if study.config.rounds.get(name, Round()).complete:
        print(f"Warning: remove `rounds.{name}.complete` until this wave's results are in.")
    _print_next_steps(options.directory, [wave])
    return 0


def _site_counts(waves: list[SealedRound]) -> str:
    roles = Counter(role for wave in waves for role in wave.plan.sites["role"])
    return f"{roles['primary']} sites and {roles['reserve']} reserves"


def _print_next_steps(root: Path, waves: list[SealedRound]) -> None:
    print(f"Ledger entry:       {waves[-1].entry.hash}")
    pack = waves[0].folder / ALL_WAVES if len(waves) > 1 else waves[0].folder
    print(f"Field pack:         {pack} (work on copies of its files)")
    field = root / paths.FIELD.format(round=waves[0].name)
    print(f"Next: put the crew's and the lab's files in {field}, then `stratawise run`.")


def verify_study(root: Path) -> VerificationReport:
    """Return the report on the audit trail of the study in this folder."""
    from stratawise.audit.verification import verify

    def result_files(round_name: str) -> dict[str, Path]:
        files = paths.survey_files(paths.ROUND_RESULTS.format(round=round_name))
        return {role: root / path for role, path in files.items()}

    if not (root / CONFIG_FILE).exists() and not (root / paths.LEDGER).parent.exists():
        raise StratawiseError("is no study. Name the study's folder with -d.", root)
    return verify(Ledger(root / paths.LEDGER), result_files)


def verify(options: argparse.Namespace) -> int:
    """Check the audit trail, and print what holds and what does not."""
    report = verify_study(options.directory)
    for confirmation in report.confirmed:
        print(f"ok     {confirmation}")
    for note in report.notes:
        print(f"note   {note}")
    for problem in report.problems:
        print(f"FAILED {problem}")
    if report.problems:
        print("The audit trail does not hold.")
        return 1
    if report.head:
        print(f"The audit trail holds. The ledger ends with {report.head}.")
    else:
        print("No round is sealed, so there is nothing to verify.")
    return 0


def restore(options: argparse.Namespace) -> int:
    """Make the damaged files of a round's field packs again."""
    from stratawise.audit.restoration import restore_field_pack

    sealed = SealedRound.open(options.round, options.directory / paths.LEDGER)
    restored_any = False
    for wave in sealed.waves:
        for name, archived_copy in restore_field_pack(wave).items():
            kept = f" What it held is kept in {archived_copy}." if archived_copy else ""
            print(f"Made {wave.folder / name} again.{kept}")
            restored_any = True
    print("The ledger records this." if restored_any else "The field pack is as it was sealed.")
    return 0
