"""`stratawise seal` and `stratawise verify`."""

import argparse
from pathlib import Path

from stratawise.audit.ledger import Ledger
from stratawise.config.load import CONFIG_FILE
from stratawise.errors import StratawiseError
from stratawise.study import layout
from stratawise.study.context import Study


def seal(options: argparse.Namespace) -> int:
    from stratawise.audit import sealing
    from stratawise.rounds import plans

    root, name, sample = options.directory, options.round, options.sample
    if options.revisit:
        plan = sealing.revisit(root, name, options.revisit)
    else:
        if sample and not sample.exists() and (root / sample).exists():
            sample = root / sample
        plan = sealing.seal(Study.open(root, options.config), name, options.seed, sample)
    manifest, roles = plan.manifest, plan.sites["role"].value_counts()
    origin = "adopted" if manifest["seed"] is None else f"drawn with seed {manifest['seed']}"
    folder = root / layout.ROUNDS / name
    print(
        f"Sealed round {name}: {roles['primary']} sites and {roles.get('reserve', 0)} "
        f"reserves, {origin}."
    )
    for warning in manifest["warnings"] + plans.repeat_warnings(root, plan):
        print(f"Warning: {warning}")
    print(f"Design fingerprint: {manifest['fingerprint']}")
    print(f"Ledger entry:       {Ledger(root).entries('seal', name)[0]['hash']}")
    print(f"Field pack:         {folder / 'plan'} (work on copies of its files)")
    print(f"Next: put the crew's and the lab's files in {folder / 'field'}, then `stratawise run`.")
    return 0


def verify(root: Path) -> int:
    from stratawise.audit import verification

    if not (root / CONFIG_FILE).exists() and not (root / layout.ROUNDS).exists():
        raise StratawiseError("is no study. Name the study's folder with -d.", root)
    verdict = verification.verify(root)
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
