# The files that depend on a job's wildcards, or on what the study holds.


def map_files():
    """Return the maps of all targets that have a model."""
    files = []
    for map_id in study.config.maps_of():
        files += study.map_files(str(map_id))
    return files


def design_files():
    """Return the design's report and, for a frame of ground, its strata for a GIS."""
    if study.config.frame.table:
        return ["results/design/report.html"]
    return ["results/design/report.html", "results/design/strata.tif"]


def polygons_were_deleted(wildcards):
    """Return whether the raster of the strata has lost the polygons that were written with it."""
    is_there = [Path(f"results/design/strata.{kind}").exists() for kind in ("tif", "gpkg", "txt")]
    return is_there == [True, False, False]


def round_reports():
    """Return the report and the annex of each round that has field files."""
    files = ["results/rounds/{round}/report.html", "results/rounds/{round}/annex.xlsx"]
    return expand(files, round=rounds.with_results)


def default_targets():
    """Return the maps, the design, its rehearsal and the rounds' reports, as far as possible."""
    files = map_files()
    if study.config.is_sized:
        files += design_files()
        if study.config.has_rehearsal:
            files.append("results/rehearsal/report.html")
    if not files and not rounds.sealed:
        # There is nothing to do. Asking for the design explains what the config lacks.
        return ["results/design/summary.json"]
    return files + round_reports()


def number_of_tiles(wildcards):
    return len(study.frame())


def prior_rounds(role):
    """Return an input function for a file, such as "summary", of each round in a target's prior."""

    @exit_on_user_error()
    def files_of_rounds(wildcards):
        return rounds.for_prior(role, wildcards.target)

    return files_of_rounds


def rehearsal_was_edited(wildcards):
    """Say what is wrong with the rehearsal's results, if anything is."""
    return rounds.results_fault("results/rehearsal")


def round_was_edited(wildcards):
    """Say what is wrong with a round's results, if anything is."""
    return rounds.results_fault(f"results/rounds/{wildcards.round}", wildcards.round)


def round_digests(wildcards):
    """Return the digests of a round's plans and field files."""
    return rounds.digests(wildcards.round)


def later_waves(wildcards):
    """Return the folders of the waves that were sealed after a round's first."""
    return [str(path) for path in rounds.later_waves(wildcards.round)]


def field_files(wildcards):
    """Return all files in a round's field folder."""
    return [str(path) for path in rounds.field_files(wildcards.round).values()]


def nameable_field_files(wildcards):
    """Return the field files that a rule can name as its input.

    Snakemake would take the braces that field apps put in names for wildcards.
    """
    return [name for name in field_files(wildcards) if "{" not in name]


def field_files_as_param(wildcards, input):
    """Return all field files, for `params`. Taking `input` keeps them out of Snakemake's records."""
    return shortened(field_files(wildcards))


def archive_folder(wildcards):
    """Return a round's archive, and make it if it is missing: git drops it while it is empty."""
    folder = Path("data/rounds", wildcards.round, "archive")
    if wildcards.round in rounds.sealed:
        folder.mkdir(exist_ok=True)
    return str(folder)


def earlier_round(wildcards):
    """Return the folder of the round that this round's change is measured from, if any."""
    name = rounds.earlier(wildcards.round)
    return [f"data/rounds/{name}"] if name in rounds.sealed else []


def earlier_results(wildcards):
    """Return the linked rounds' summaries. They are not read, but put those first in the ledger."""
    return [f"results/rounds/{name}/summary.json" for name in rounds.linked(wildcards.round)]


@exit_on_user_error()
def models_of_run(wildcards):
    return study.models(wildcards.run)


@exit_on_user_error()
def maps_of_run(wildcards):
    return study.maps(wildcards.run)


@exit_on_user_error()
def strata_of_first_run(wildcards):
    return study.runs("results/compare/strata/{run}.parquet")[0]


@exit_on_user_error()
def surveys_of_all_runs(wildcards):
    return study.runs("results/compare/surveys/{run}.parquet")
