rule make_design:
    input:
        flow.design_inputs,
        stamp=flow.stamp("make_design", "DESIGN"),
    output:
        flow.design_outputs(),
    log:
        "results/logs/make_design.log",
    benchmark:
        "results/benchmarks/make_design.tsv"
    conda:
        flow.environment
    threads: 2
    resources:
        mem_mb=flow.memory(),
        runtime=flow.minutes(),
    shell:
        flow.command("make_design")


rule draw_sample:
    input:
        flow.design_outputs(),
        stamp=flow.stamp("draw_sample", "study.seed", "selection.reserves"),
    output:
        layout.SAMPLE,
        layout.SAMPLE_LAYER,
    log:
        "results/logs/draw_sample.log",
    benchmark:
        "results/benchmarks/draw_sample.tsv"
    group:
        "sample"
    conda:
        flow.environment
    threads: 1
    resources:
        mem_mb=flow.memory(),
        runtime=flow.minutes(),
    shell:
        flow.command("draw_sample")


rule report_design:
    input:
        flow.knowledge(),
        flow.design_outputs(),
        layout.SAMPLE,
        stamp=flow.stamp("report_design", "study.name", "reporting.basemap"),
    output:
        report(layout.report(layout.DESIGN), caption="captions/design.rst", category="Design"),
        report(
            directory(layout.figures(layout.DESIGN)),
            patterns=["{name}.png"],
            caption="captions/figure.rst",
            category="Design",
        ),
    log:
        "results/logs/report_design.log",
    benchmark:
        "results/benchmarks/report_design.tsv"
    group:
        "sample"
    conda:
        flow.environment
    threads: 1
    resources:
        mem_mb=flow.memory(),
        runtime=flow.minutes(),
    shell:
        flow.command("report_design")
