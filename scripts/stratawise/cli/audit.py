"""`stratawise seal`, `verify` and `restore`."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from stratawise.audit.ledger import Ledger
from stratawise.audit.sealed_round import SealedRound
from stratawise.config.load import CONFIG_FILE
from stratawise.errors import StratawiseError
from stratawise.workflow import paths
from stratawise.workflow.study import Study

if TYPE_CHECKING:
    from stratawise.audit.verification import Verdict


def seal(options: argparse.Namespace) -> int:
    from stratawise.audit.sealing import revisit
    from stratawise.workflow.handover import seal_study

    root, name, sample = options.directory, options.round, options.sample
    if options.revisit:
        sealed = revisit(SealedRound.open(options.revisit, root / paths.LEDGER), name)
    else:
        if sample and not sample.exists() and (root / sample).exists():
            sample = root / sample
        sealed = seal_study(Study.open(root, options.config), name, options.seed, sample)
    manifest, roles = sealed.manifest, sealed.plan.sites["role"].value_counts()
    origin = "adopted" if manifest["seed"] is None else f"drawn with seed {manifest['seed']}"
    print(
        f"Sealed round {name}: {roles['primary']} sites and {roles.get('reserve', 0)} "
        f"reserves, {origin}."
    )
    for warning in manifest["warnings"] + sealed.repeat_warnings():
        print(f"Warning: {warning}")
    print(f"Design fingerprint: {manifest['fingerprint']}")
    print(f"Ledger entry:       {sealed.seal['hash']}")
    print(f"Field pack:         {sealed.folder} (work on copies of its files)")
    field = root / paths.FIELD.format(round=name)
    print(f"Next: put the crew's and the lab's files in {field}, then `stratawise run`.")
    return 0


def verdict_of(root: Path) -> "Verdict":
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
    restored = restore_field_pack(sealed)
    for name, kept in restored.items():
        print(
            f"Made {sealed.folder / name} again."
            + (f" What it held is kept in {kept}." if kept else "")
        )
    print("The ledger records this." if restored else "The field pack is as it was sealed.")
    return 0
