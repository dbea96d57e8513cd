"""The scripts and commands, run in this process on a study's default paths."""

from importlib import import_module

from stratawise.audit import sealing
from stratawise.audit.ledger import Ledger
from stratawise.audit.sealed_round import SealedRound
from stratawise.cli.audit import verify_study
from stratawise.workflow.seal_commands import seal_study
from stratawise.workflow.study import Study


def run_script(name, root, *arguments):
    """Bad input raises its error, instead of ending the process."""
    script = import_module(name).script
    script.run(script.parse(["-d", str(root), *map(str, arguments)]))


def build(root, design=True):
    """The stages up to the draft sample."""
    study = Study.open(root)
    for tile in range(study.extent[0]):
        run_script("build_frame", root, "--tile", tile)
    for target in study.config.maps():
        run_script("map_target", root, "--target", target)
    if design:
        make_design(root)
        run_script("draw_sample", root)
    return root


def make_design(root):
    study = Study.open(root)
    if not study.is_large:
        return run_script("make_design", root)
    run_script("design_subsample", root)
    for tile in range(study.extent.tiles):
        run_script("label_tile", root, "--tile", tile)
    return run_script("join_design", root)


def seal(root, name, **options):
    return seal_study(Study.open(root), name, **options)


def ledger(root):
    return Ledger(root / "data/rounds/ledger.jsonl")


def revisit(root, name, earlier):
    return sealing.revisit(SealedRound.open(earlier, ledger(root).path), name)


def verify(root):
    return verify_study(root)


def problems(root):
    return "\n".join(map(str, verify(root).problems))
