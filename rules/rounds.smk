rule estimate_round:
    input:
        flow.earlier_round,
        stamp=flow.stamp("estimate_round", "ROUND", "field"),
    output:
        layout.survey_files(layout.ROUND_RESULTS),
    log:
        "results/logs/estimate_round-{round}.log",
    benchmark:
        "results/benchmarks/estimate_round-{round}.tsv"
    conda:
        flow.environment
    threads: 1
    resources:
        mem_mb=flow.memory(),
        runtime=flow.minutes(),
    shell:
        flow.command("estimate_round", "round")


rule report_round:
    input:
        layout.survey_files(layout.ROUND_RESULTS),
        stamp=flow.stamp("report_round", "reporting.basemap"),
    output:
        report(
            layout.report(layout.ROUND_RESULTS),
            caption="captions/round.rst",
            category="Round {round}",
        ),
        report(
            directory(layout.figures(layout.ROUND_RESULTS)),
            patterns=["{name}.png"],
            caption="captions/figure.rst",
            category="Round {round}",
        ),
    log:
        "results/logs/report_round-{round}.log",
    benchmark:
        "results/benchmarks/report_round-{round}.tsv"
    conda:
        flow.environment
    threads: 1
    resources:
        mem_mb=flow.memory(),
        runtime=flow.minutes(),
    shell:
        flow.command("report_round", "round")
