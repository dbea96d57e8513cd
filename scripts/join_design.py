"""Join the labelled tiles of a large frame into its design."""

from pathlib import Path

from stratawise.config.stages import DesignSettings
from stratawise.files.atomic import write_json
from stratawise.files.results import write_csv
from stratawise.frame.unit_file import join_unit_files
from stratawise.planning.design_summary import DesignSummary
from stratawise.planning.draft import Draft
from stratawise.workflow import paths
from stratawise.workflow.script import Script
from stratawise.workflow.study import Study


def join_design(
    settings: DesignSettings,
    tiles: list[Path],
    subsample_strata: Path,
    subsample_summary: Path,
    ground: Path,
    units: Path,
    strata: Path,
    summary: Path,
) -> None:
    """Write the table of `units`, and the `strata` and the `summary` with their true areas.

    `tiles` are those of label_tile, in their order.
    """
    join_unit_files(units, tiles)
    rough = Draft.read(units, subsample_strata, ground)
    draft = Draft.of(rough.units, rough.strata.measured_on(rough.units), rough.ground)
    of_frame = {"fingerprint": draft.fingerprint(settings), "units": len(draft.units)}
    write_csv(strata, draft.strata.table)
    write_json(summary, DesignSummary.read(subsample_summary).to_dict() | of_frame)


script = Script(
    join_design,
    "Measuring the strata",
    {
        "tiles": Study.unit_tiles,
        "subsample_strata": paths.SUBSAMPLE_STRATA,
        "subsample_summary": paths.SUBSAMPLE_SUMMARY,
        "ground": paths.GROUND,
        "units": paths.UNITS,
        "strata": paths.STRATA,
        "summary": paths.SUMMARY,
    },
)

if __name__ == "__main__":
    script()
