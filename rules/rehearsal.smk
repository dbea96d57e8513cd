# The rehearsal: a survey of simulated ground, from the field results to the report.


rule simulate_field:
    input:
        frame=study.frame(),
        models=study.models(),
        maps=study.maps(),
        units="results/design/units.parquet",
        strata="results/design/strata.csv",
        ground="results/design/ground.json",
        settings=jobs.settings("simulate_field", stages.SimulatedFieldSettings),
    output:
        results="results/rehearsal/field/simulated_results.csv",
        truth="results/rehearsal/truth.json",
    log:
        "results/logs/simulate_field.log",
    benchmark:
        "results/benchmarks/simulate_field.tsv"
    group:
        "rehearsal"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(study),
        runtime=minutes(study),
    params:
        script=jobs.script("simulate_field"),
        frame=jobs.listed("frame"),
        maps=jobs.listed("maps"),
    shell:
        "{params.script:q} --frame {params.frame:q} --models {input.models:q}"
        " --maps {params.maps:q}"
        " --units {input.units:q} --strata {input.strata:q} --ground {input.ground:q}"
        " --settings {input.settings:q} --results {output.results:q}"
        " --truth {output.truth:q} --log {log:q}"


rule simulate_wave:
    input:
        frame=study.frame(),
        models=study.models(),
        maps=study.maps(),
        units="results/design/units.parquet",
        strata="results/design/strata.csv",
        ground="results/design/ground.json",
        design="results/design/summary.json",
        sample="results/design/sample.csv",
        first="results/rehearsal/field/simulated_results.csv",
        settings=jobs.settings("simulate_wave", stages.PlanSettings),
    output:
        wave="results/rehearsal/wave-2/sample.csv",
        results="results/rehearsal/field/simulated_wave_2.csv",
    log:
        "results/logs/simulate_wave.log",
    benchmark:
        "results/benchmarks/simulate_wave.tsv"
    group:
        "rehearsal"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(study),
        runtime=minutes(study),
    params:
        script=jobs.script("simulate_wave"),
        frame=jobs.listed("frame"),
        maps=jobs.listed("maps"),
    shell:
        "{params.script:q} --frame {params.frame:q} --models {input.models:q}"
        " --maps {params.maps:q}"
        " --units {input.units:q} --strata {input.strata:q} --ground {input.ground:q}"
        " --design {input.design:q} --sample {input.sample:q} --first {input.first:q}"
        " --settings {input.settings:q} --wave {output.wave:q} --results {output.results:q}"
        " --log {log:q}"


rule estimate_rehearsal:
    input:
        frame=study.frame(),
        units="results/design/units.parquet",
        strata="results/design/strata.csv",
        ground="results/design/ground.json",
        design="results/design/summary.json",
        sample="results/design/sample.csv",
        wave=study.rehearsed_wave(),
        results=study.simulated_results(),
        truth="results/rehearsal/truth.json",
        settings=jobs.settings(
            "estimate_rehearsal", stages.RehearsalSettings, redo=rehearsal_was_edited
        ),
    output:
        estimates="results/rehearsal/estimates.csv",
        distribution="results/rehearsal/distribution.csv",
        observations="results/rehearsal/observations.csv",
        values="results/rehearsal/values.csv",
        summary="results/rehearsal/summary.json",
    log:
        "results/logs/estimate_rehearsal.log",
    benchmark:
        "results/benchmarks/estimate_rehearsal.tsv"
    group:
        "rehearsal"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(study),
        runtime=minutes(study),
    params:
        script=jobs.script("estimate_rehearsal"),
        frame=jobs.listed("frame"),
    shell:
        "{params.script:q} --frame {params.frame:q} --units {input.units:q}"
        " --strata {input.strata:q} --ground {input.ground:q} --design {input.design:q}"
        " --sample {input.sample:q} --wave {input.wave:q}"
        " --results {input.results:q} --truth {input.truth:q}"
        " --settings {input.settings:q} --estimates {output.estimates:q}"
        " --distribution {output.distribution:q} --observations {output.observations:q}"
        " --values {output.values:q} --summary {output.summary:q} --log {log:q}"


rule report_rehearsal:
    input:
        estimates="results/rehearsal/estimates.csv",
        distribution="results/rehearsal/distribution.csv",
        observations="results/rehearsal/observations.csv",
        summary="results/rehearsal/summary.json",
        units="results/design/units.parquet",
        settings=jobs.settings("report_round", stages.SurveyReportSettings),
    output:
        report=report(
            "results/rehearsal/report.html",
            caption="captions/rehearsal.rst",
            category="Rehearsal (simulated)",
        ),
        figures=report(
            directory("results/rehearsal/figures"),
            patterns=["{name}.png"],
            caption="captions/figure.rst",
            category="Rehearsal (simulated)",
        ),
    log:
        "results/logs/report_rehearsal.log",
    benchmark:
        "results/benchmarks/report_rehearsal.tsv"
    group:
        "rehearsal"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(study),
        runtime=minutes(study),
    params:
        script=jobs.script("report_round"),
    shell:
        "{params.script:q} --estimates {input.estimates:q} --distribution {input.distribution:q}"
        " --observations {input.observations:q} --summary {input.summary:q}"
        " --units {input.units:q} --settings {input.settings:q} --report {output.report:q}"
        " --figures {output.figures:q} --log {log:q}"
