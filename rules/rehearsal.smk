rule simulate_field:
    input:
        flow.rehearsal_inputs,
        layout.SAMPLE,
        stamp=flow.stamp("simulate_field", "study.seed"),
    output:
        layout.SIMULATED_RESULTS,
        layout.TRUTH,
    log:
        "results/logs/simulate_field.log",
    benchmark:
        "results/benchmarks/simulate_field.tsv"
    group:
        "rehearsal"
    conda:
        flow.environment
    threads: 1
    resources:
        mem_mb=flow.memory(),
        runtime=flow.minutes(),
    shell:
        flow.command("simulate_field")


rule estimate_rehearsal:
    input:
        flow.frame(),
        flow.design_outputs(),
        layout.SAMPLE,
        layout.SIMULATED_RESULTS,
        layout.TRUTH,
        stamp=flow.stamp("estimate_rehearsal", "study.name", "reporting"),
    output:
        layout.survey_files(layout.REHEARSAL),
    log:
        "results/logs/estimate_rehearsal.log",
    benchmark:
        "results/benchmarks/estimate_rehearsal.tsv"
    group:
        "rehearsal"
    conda:
        flow.environment
    threads: 1
    resources:
        mem_mb=flow.memory(),
        runtime=flow.minutes(),
    shell:
        flow.command("estimate_rehearsal")


rule report_rehearsal:
    input:
        layout.survey_files(layout.REHEARSAL),
        layout.UNITS,
        stamp=flow.stamp("report_rehearsal", "reporting.basemap"),
    output:
        report(
            layout.report(layout.REHEARSAL),
            caption="captions/rehearsal.rst",
            category="Rehearsal (simulated)",
        ),
        report(
            directory(layout.figures(layout.REHEARSAL)),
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
        flow.environment
    threads: 1
    resources:
        mem_mb=flow.memory(),
        runtime=flow.minutes(),
    shell:
        flow.command("report_rehearsal")
