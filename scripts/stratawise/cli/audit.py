"""`stratawise seal`, `extend`, `verify` and `restore`."""

import argparse
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

from stratawise.audit.ledger import Ledger
from stratawise.audit.sealed_round import SealedRound
from stratawise.config.load import CONFIG_FILE
from stratawise.config.survey import Round
from stratawise.errors import StratawiseError, listing
from stratawise.workflow import paths
from stratawise.workflow.study import Study

if TYPE_CHECKING:
    from stratawise.audit.verification import VerificationReport


def seal(options: argparse.Namespace) -> int:
    from stratawise.audit.sealing import revisit
    from stratawise.workflow.seal_commands import seal_study

    root, name, sample = options.directory, options.round, options.sample
    if options.revisit:
        sealed = revisit(SealedRound.open(options.revisit, root / paths.LEDGER), name)
    else:
        if sample and not sample.exists() and (root / sample).exists():
            sample = root / sample
        sealed = seal_study(Study.open(root, options.config), name, options.seed, sample)
    manifest = sealed.manifest
    origin = "adopted" if manifest["seed"] is None else f"drawn with seed {manifest['seed']}"
    print(f"Sealed round {name}: {_counted(sealed.waves)}, {origin}.")
    for warning in manifest["warnings"] + sealed.repeat_warnings():
        print(f"Warning: {warning}")
    print(f"Design fingerprint: {manifest['fingerprint']}")
    _hand_over(root, sealed.waves)
    return 0


def extend(options: argparse.Namespace) -> int:
    from stratawise.workflow.seal_commands import extend_round

    study, name = Study.open(options.directory), options.round
    if not (wave := extend_round(study, name, options.seed, options.sites)):
        print(f"Round {name} meets its limits, so it needs no more sites. Nothing was written.")
        return 0
    record, first = wave.manifest["wave"], wave.first or wave
    print(
        f"Sealed wave {wave.wave} of round {name}: {_counted([wave])}, drawn with seed "
        f"{record['seed']}."
    )
    if not record["planned"]:
        print("The plan had no rule for this wave, and the survey report will say so.")
    if lacking := [v for v in first.plan.variables if v not in wave.plan.variables]:
        print(
            "Warning: the frame has changed since the round was sealed, so no subarea can use "
            f"{listing(lacking)}."
        )
    if study.config.rounds.get(name, Round()).complete:
        print(f"Warning: remove `rounds.{name}.complete` until this wave's results are in.")
    _hand_over(options.directory, [wave])
    return 0


def _counted(waves: list[SealedRound]) -> str:
    roles = Counter(role for wave in waves for role in wave.plan.sites["role"])
    return f"{roles['primary']} sites and {roles['reserve']} reserves"


def _hand_over(root: Path, waves: list[SealedRound]) -> None:
    print(f"Ledger entry:       {waves[-1].seal['hash']}")
    for wave in waves:
        print(f"Field pack:         {wave.folder} (work on copies of its files)")
    field = root / paths.FIELD.format(round=waves[0].name)
    print(f"Next: put the crew's and the lab's files in {field}, then `stratawise run`.")


def verdict_of(root: Path) -> "VerificationReport":
    from stratawise.audit.verification import verify

    def results(name: str) -> tuple[Path, Path]:
        files = paths.survey_files(paths.ROUND_RESULTS.format(round=name))
        return root / files["estimates"], root / files["summary"]

    if not (root / CONFIG_FILE).exists() and not (root / paths.LEDGER).parent.exists():
        raise StratawiseError("is no study. Name the study's folder with -d.", root)
    return verify(Ledger(root / paths.LEDGER), results)


def verify(options: argparse.Namespace) -> int:
    verdict = verdict_of(options.directory)
    for label, lines in (
        ("ok", verdict.confirmed),
        ("note", verdict.notes),
        ("FAILED", verdict.problems),
    ):
        for line in lines:
            print(f"{label:<7}{line}")
    if verdict.problems:
        print("The audit trail does not hold.")
        return 1
    if verdict.head:
        print(f"The audit trail holds. The ledger ends with {verdict.head}.")
    else:
        print("No round is sealed, so there is nothing to verify.")
    return 0


def restore(options: argparse.Namespace) -> int:
    from stratawise.audit.restoration import restore_field_pack

    sealed = SealedRound.open(options.round, options.directory / paths.LEDGER)
    restored = {
        w.folder / n: kept for w in sealed.waves for n, kept in restore_field_pack(w).items()
    }
    for path, kept in restored.items():
        print(f"Made {path} again." + (f" What it held is kept in {kept}." if kept else ""))
    print("The ledger records this." if restored else "The field pack is as it was sealed.")
    return 0
