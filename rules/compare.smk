rule compare_strata:
    input:
        flow.run_inputs,
        stamp=flow.stamp("compare_strata", "RUN"),
    output:
        layout.COMPARE_STRATA,
    log:
        "results/logs/compare_strata-{run}.log",
    benchmark:
        "results/benchmarks/compare_strata-{run}.tsv"
    conda:
        flow.environment
    threads: 1
    resources:
        mem_mb=flow.memory(),
        runtime=flow.minutes(),
    shell:
        flow.command("compare_strata", "run")


rule compare_surveys:
    input:
        flow.knowledge(),
        layout.COMPARE_STRATA,
        flow.first_run,
        stamp=flow.stamp(
            "compare_surveys",
            "study.seed",
            "targets",
            "reporting.confidence",
            "compare.sizes",
            "compare.truth",
            "compare.repeats",
        ),
    output:
        layout.COMPARE_SURVEYS,
    log:
        "results/logs/compare_surveys-{run}.log",
    benchmark:
        "results/benchmarks/compare_surveys-{run}.tsv"
    conda:
        flow.environment
    threads: 1
    resources:
        mem_mb=flow.memory(),
        runtime=flow.minutes(),
    shell:
        flow.command("compare_surveys", "run")


rule report_comparison:
    input:
        flow.run_surveys,
        stamp=flow.stamp("report_comparison", "study.name"),
    output:
        layout.COMPARISON,
        report(
            layout.report(layout.COMPARE), caption="captions/comparison.rst", category="Comparison"
        ),
        report(
            directory(layout.figures(layout.COMPARE)),
            patterns=["{name}.png"],
            caption="captions/figure.rst",
            category="Comparison",
        ),
    log:
        "results/logs/report_comparison.log",
    benchmark:
        "results/benchmarks/report_comparison.tsv"
    conda:
        flow.environment
    threads: 1
    resources:
        mem_mb=flow.memory(),
        runtime=flow.minutes(),
    shell:
        flow.command("report_comparison")
