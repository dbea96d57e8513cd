rule map_target:
    input:
        flow.frame(),
        flow.prior_rounds,
        ancient(flow.prior_sources),
        stamp=flow.stamp("map_target", "MAP"),
    output:
        layout.MODEL,
        flow.map_tiles("{target}"),
        flow.map_outputs(),
    log:
        "results/logs/map_target-{target}.log",
    benchmark:
        "results/benchmarks/map_target-{target}.tsv"
    conda:
        flow.environment
    threads: 1
    resources:
        mem_mb=flow.memory(per_tile=True),
        runtime=flow.minutes(per_tile=True),
    shell:
        flow.command("map_target", "target")
