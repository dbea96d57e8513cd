# stratawise: from covariate rasters and earlier measurements to a sample and its estimates.

import sys
from pathlib import Path

from snakemake.utils import min_version

min_version("9.0")

# Unlike `basedir`, this is our own folder also when another workflow imports us as a module.
HOME = Path(str(workflow.current_basedir))
sys.path.insert(0, str(HOME.joinpath("scripts")))

from stratawise.cli.status import closing_words
from stratawise.study import layout
from stratawise.workflow.flow import start

flow = start(HOME, config, workflow)


report: "rules/captions/workflow.rst"


wildcard_constraints:
    tile=r"\d+",
    target=r"[^/]+",
    round=r"[^/]+",
    run=r"[^/]+",


rule all:
    default_target: True
    input:
        flow.defaults(),


rule map:
    input:
        flow.maps,


rule design:
    input:
        flow.maps,
        layout.report(layout.DESIGN),


rule rehearse:
    input:
        layout.report(layout.REHEARSAL),


rule compare:
    input:
        layout.report(layout.COMPARE),


rule estimate:
    input:
        flow.round_reports(),


include: "rules/frame.smk"
include: "rules/map.smk" if len(flow.tiles) == 1 else "rules/map_tiled.smk"
include: "rules/design.smk"
include: "rules/rehearsal.smk"
include: "rules/rounds.smk"
include: "rules/compare.smk"


# A round takes seconds, and writes to the ledger under a lock that is safest on one machine.
localrules:
    estimate_round,
    report_round,
    report_comparison,


onsuccess:
    closing_words(flow.study)
