# stratawise: from covariate rasters and earlier measurements to a sample and its estimates.

import sys
from pathlib import Path

from snakemake.utils import min_version

min_version("9.27")

# Unlike `basedir`, this is our own folder also when another workflow imports us as a module.
HOME = Path(str(workflow.current_basedir))
sys.path.insert(0, str(HOME.joinpath("scripts")))

from stratawise.cli.status import closing_words
from stratawise.config import stages
from stratawise.workflow.jobs import Jobs, UserErrors
from stratawise.workflow.long_lists import shortened
from stratawise.workflow.resources import memory, minutes
from stratawise.workflow.rounds import RoundFolders
from stratawise.workflow.study import Study

exit_on_user_error = UserErrors(in_module=HOME != Path(str(workflow.basedir)))
with exit_on_user_error():
    study = Study.open(Path(), overrides=config)
    rounds = RoundFolders(study)
    rounds.check()

ENVIRONMENT = str(HOME.joinpath("envs/stratawise.yaml"))
deployment = getattr(workflow.deployment_settings, "deployment_method", ())
in_conda = any(method.name == "CONDA" for method in deployment)
jobs = Jobs(study, HOME.joinpath("scripts"), in_conda, exit_on_user_error)


report: "rules/captions/workflow.rst"


wildcard_constraints:
    tile=r"\d+",
    target=r"[^/]+",
    round=r"[^/]+",
    run=r"[^/]+",


include: "rules/common.smk"


rule all:
    default_target: True
    input:
        default_targets(),


rule map:
    input:
        map_files(),


rule design:
    input:
        map_files(),
        design_files(),


rule rehearse:
    input:
        "results/rehearsal/report.html",


rule compare:
    input:
        "results/compare/report.html",


rule estimate:
    input:
        round_reports(),


# A frame of one tile is fitted and mapped in one job. A larger one gets a job for each tile.
include: "rules/frame.smk"
include: "rules/map.smk" if len(study.frame()) == 1 else "rules/map_tiled.smk"
include: "rules/strata_tiled.smk" if study.is_large else "rules/strata.smk"
include: "rules/design.smk"
include: "rules/rehearsal.smk"
include: "rules/rounds.smk"
include: "rules/compare.smk"


# A round takes seconds, and writes to the ledger under a lock that is safest on one machine.
localrules:
    estimate_round,
    report_round,
    annex_round,
    report_comparison,


onsuccess:
    closing_words(study)
