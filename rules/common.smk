# The files that depend on a job's wildcards, or on what the study holds.


def map_files():
    return [file for one in study.config.maps_of() for file in study.map_files(str(one))]


def round_reports():
    return expand("results/rounds/{round}/report.html", round=rounds.with_results)


def default_targets():
    """The design, its rehearsal if there is a model, and each round with field files."""
    wanted = map_files()
    if study.config.is_sized:
        wanted += ["results/design/report.html"]
        wanted += ["results/rehearsal/report.html"] if study.config.modelled else []
    # With nothing to do and nothing sealed, asking for the design explains what it lacks.
    return wanted + round_reports() if wanted or rounds.sealed else ["results/design/summary.json"]


def number_of_tiles(wildcards):
    return len(study.frame())


def prior_rounds(role):
    return exit_on_user_error()(lambda wildcards: rounds.for_prior(role, wildcards.target))


def rehearsal_was_edited(wildcards):
    return rounds.results_fault("results/rehearsal")


def round_was_edited(wildcards):
    return rounds.results_fault(f"results/rounds/{wildcards.round}", wildcards.round)


def round_digests(wildcards):
    return rounds.digests(wildcards.round)


def later_waves(wildcards):
    return [str(path) for path in rounds.later_waves(wildcards.round)]


def field_files(wildcards):
    return [str(path) for path in rounds.field_files(wildcards.round).values()]


def nameable_field_files(wildcards):
    """Snakemake would take the braces that field apps put in names for wildcards."""
    return [name for name in field_files(wildcards) if "{" not in name]


def archive_folder(wildcards):
    """Empty before the first estimate, and then lost by git."""
    folder = Path("data/rounds", wildcards.round, "archive")
    if wildcards.round in rounds.sealed:
        folder.mkdir(exist_ok=True)
    return str(folder)


def earlier_round(wildcards):
    name = rounds.earlier(wildcards.round)
    return [f"data/rounds/{name}"] if name in rounds.sealed else []


def earlier_results(wildcards):
    """Not read, but the earlier round must be in the ledger first."""
    name = rounds.earlier(wildcards.round)
    return [f"results/rounds/{name}/summary.json"] if name in rounds.with_results else []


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
