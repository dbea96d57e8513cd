# The comparison of designs: strata and repeated surveys for each run, and one report.


rule compare_strata:
    input:
        frame=study.frame(),
        models=models_of_run,
        maps=maps_of_run,
        settings=jobs.settings("compare_strata", stages.TrialSettings),
    output:
        output="results/compare/strata/{run}.parquet",
    log:
        "results/logs/compare_strata-{run}.log",
    benchmark:
        "results/benchmarks/compare_strata-{run}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(study),
        runtime=minutes(study),
    params:
        script=jobs.script("compare_strata"),
        frame=jobs.listed("frame"),
        maps=jobs.listed("maps"),
    shell:
        "{params.script:q} --run {wildcards.run:q} --frame {params.frame:q}"
        " --models {input.models:q} --maps {params.maps:q} --settings {input.settings:q}"
        " --output {output.output:q} --log {log:q}"


rule compare_surveys:
    input:
        frame=study.frame(),
        models=models_of_run,
        maps=maps_of_run,
        true_models=study.models(),
        true_maps=study.maps(),
        strata="results/compare/strata/{run}.parquet",
        first=strata_of_first_run,
        settings=jobs.settings("compare_surveys", stages.RepetitionSettings),
    output:
        output="results/compare/surveys/{run}.parquet",
    log:
        "results/logs/compare_surveys-{run}.log",
    benchmark:
        "results/benchmarks/compare_surveys-{run}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(study),
        runtime=minutes(study),
    params:
        script=jobs.script("compare_surveys"),
        frame=jobs.listed("frame"),
        maps=jobs.listed("maps"),
        true_maps=jobs.listed("true_maps"),
    shell:
        "{params.script:q} --run {wildcards.run:q} --frame {params.frame:q}"
        " --models {input.models:q} --maps {params.maps:q} --true-models {input.true_models:q}"
        " --true-maps {params.true_maps:q} --strata {input.strata:q} --first {input.first:q}"
        " --settings {input.settings:q} --output {output.output:q} --log {log:q}"


rule report_comparison:
    input:
        surveys=surveys_of_all_runs,
        settings=jobs.settings("report_comparison", stages.ComparisonSettings),
    output:
        table="results/compare/comparison.csv",
        report=report(
            "results/compare/report.html", caption="captions/comparison.rst", category="Comparison"
        ),
        figures=report(
            directory("results/compare/figures"),
            patterns=["{name}.png"],
            caption="captions/figure.rst",
            category="Comparison",
        ),
    log:
        "results/logs/report_comparison.log",
    benchmark:
        "results/benchmarks/report_comparison.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(study),
        runtime=minutes(study),
    params:
        script=jobs.script("report_comparison"),
        surveys=jobs.listed("surveys"),
    shell:
        "{params.script:q} --surveys {params.surveys:q} --settings {input.settings:q}"
        " --table {output.table:q} --report {output.report:q} --figures {output.figures:q}"
        " --log {log:q}"
