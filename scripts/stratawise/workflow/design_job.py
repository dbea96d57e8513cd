"""What a job that makes a design tells the user on its way, and the summary that it writes."""

from stratawise.config.stages import DesignSettings
from stratawise.models.saved_maps import SavedMaps
from stratawise.planning.design import Design
from stratawise.planning.design_summary import DesignSummary
from stratawise.planning.draft import Draft
from stratawise.planning.problem import DesignProblem
from stratawise.planning.rough_size import large_sample_warning
from stratawise.planning.summary import summarise
from stratawise.workflow.console import tell
from stratawise.workflow.input_digests import input_digest


def check_and_warn(problem: DesignProblem) -> str | None:
    """Refuse a problem that cannot be solved. Show and return a warning if it will take long."""
    problem.check()
    size_warning = large_sample_warning(problem)
    if size_warning:
        tell(f"  Warning: {size_warning} Designing it takes minutes.")
    return size_warning


def tell_sites(design: Design) -> None:
    """Show the number of sites, which the user need not wait for the report to learn."""
    which_wave = " in the first wave" if design.waves else ""
    tell(f"  {design.n.sum():,} sites{which_wave}")


def stamped_summary(
    design: Design,
    draft: Draft,
    saved: SavedMaps,
    settings: DesignSettings,
    size_warning: str | None,
) -> DesignSummary:
    """Return the design's summary, with its fingerprint and the digest of its inputs."""
    fitted = [name for name in settings.targets if name in saved.records]
    model_stamps = sorted(saved.records[name]["stamp"] for name in fitted)
    stamp = input_digest(settings, saved.frame.facts.stamp, model_stamps)
    summary = summarise(design, saved, draft.fingerprint(settings), stamp, size_warning)
    if not saved.frame.facts.class_names:
        return summary
    return summary.model_copy(update={"class_names": draft.class_names(settings, saved.frame)})
