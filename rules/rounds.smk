# A sealed round: its estimates from the plan and the field files, and its report.


# It also adds to the ledger and the archive. They are no outputs, since Snakemake deletes those.
rule estimate_round:
    input:
        plan=ancient("data/rounds/{round}/plan"),
        waves=ancient(later_waves),
        field=ancient(nameable_field_files),
        earlier=ancient(earlier_round),
        after=earlier_results,
        ledger=ancient("data/rounds/ledger.jsonl"),
        archive=ancient(archive_folder),
        settings=jobs.settings(
            "estimate_round", stages.RoundSettings, also=round_digests, redo=round_was_edited
        ),
    output:
        estimates="results/rounds/{round}/estimates.csv",
        distribution="results/rounds/{round}/distribution.csv",
        observations="results/rounds/{round}/observations.csv",
        values="results/rounds/{round}/values.csv",
        summary="results/rounds/{round}/summary.json",
    log:
        "results/logs/estimate_round-{round}.log",
    benchmark:
        "results/benchmarks/estimate_round-{round}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(study),
        runtime=minutes(study),
    params:
        script=jobs.script("estimate_round"),
        field=field_files_as_param,
    shell:
        "{params.script:q} --round {wildcards.round:q} --plan {input.plan:q}"
        " --waves {input.waves:q} --field {params.field:q} --earlier {input.earlier:q}"
        " --ledger {input.ledger:q} --settings {input.settings:q} --archive {input.archive:q}"
        " --estimates {output.estimates:q} --distribution {output.distribution:q}"
        " --observations {output.observations:q} --values {output.values:q}"
        " --summary {output.summary:q} --log {log:q}"


rule report_round:
    input:
        estimates="results/rounds/{round}/estimates.csv",
        distribution="results/rounds/{round}/distribution.csv",
        observations="results/rounds/{round}/observations.csv",
        summary="results/rounds/{round}/summary.json",
        units=ancient("data/rounds/{round}/plan/frame.parquet"),
        ledger=ancient("data/rounds/ledger.jsonl"),
        settings=jobs.settings("report_round", stages.SurveyReportSettings),
    output:
        report=report(
            "results/rounds/{round}/report.html",
            caption="captions/round.rst",
            category="Round {round}",
        ),
        figures=report(
            directory("results/rounds/{round}/figures"),
            patterns=["{name}.png"],
            caption="captions/figure.rst",
            category="Round {round}",
        ),
    log:
        "results/logs/report_round-{round}.log",
    benchmark:
        "results/benchmarks/report_round-{round}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(study),
        runtime=minutes(study),
    params:
        script=jobs.script("report_round"),
    shell:
        "{params.script:q} --round {wildcards.round:q} --estimates {input.estimates:q}"
        " --distribution {input.distribution:q} --observations {input.observations:q}"
        " --summary {input.summary:q} --units {input.units:q} --ledger {input.ledger:q}"
        " --settings {input.settings:q} --report {output.report:q} --figures {output.figures:q}"
        " --log {log:q}"


rule annex_round:
    input:
        summary="results/rounds/{round}/summary.json",
        plan=ancient("data/rounds/{round}/plan"),
        waves=ancient(later_waves),
        ledger=ancient("data/rounds/ledger.jsonl"),
        archive=ancient(archive_folder),
        settings=jobs.settings("annex_round", stages.Stage),
    output:
        annex="results/rounds/{round}/annex.xlsx",
    log:
        "results/logs/annex_round-{round}.log",
    benchmark:
        "results/benchmarks/annex_round-{round}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(study),
        runtime=minutes(study),
    params:
        script=jobs.script("annex_round"),
    shell:
        "{params.script:q} --round {wildcards.round:q} --summary {input.summary:q}"
        " --plan {input.plan:q} --waves {input.waves:q} --ledger {input.ledger:q}"
        " --archive {input.archive:q} --settings {input.settings:q} --annex {output.annex:q}"
        " --log {log:q}"
