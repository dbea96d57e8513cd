rule fit_model:
    input:
        flow.frame(),
        flow.prior_rounds,
        ancient(flow.prior_sources),
        stamp=flow.stamp("fit_model", "MAP"),
    output:
        layout.MODEL,
    log:
        "results/logs/fit_model-{target}.log",
    benchmark:
        "results/benchmarks/fit_model-{target}.tsv"
    conda:
        flow.environment
    threads: 1
    resources:
        mem_mb=flow.memory(per_tile=True),
        runtime=flow.minutes(per_tile=True),
    shell:
        flow.command("fit_model", "target")


rule predict_tile:
    input:
        layout.FRAME_TILE,
        layout.MODEL,
        stamp=flow.stamp("predict_tile", "MAP"),
    output:
        layout.MAP_TILE,
    log:
        "results/logs/predict_tile-{target}-{tile}.log",
    benchmark:
        "results/benchmarks/predict_tile-{target}-{tile}.tsv"
    conda:
        flow.environment
    threads: 1
    resources:
        mem_mb=flow.memory(per_tile=True),
        runtime=flow.minutes(per_tile=True),
    shell:
        flow.command("predict_tile", "target", "tile")


rule write_maps:
    input:
        flow.map_tiles("{target}"),
        stamp=flow.stamp("write_maps", "MAP"),
    output:
        flow.map_outputs(),
    log:
        "results/logs/write_maps-{target}.log",
    benchmark:
        "results/benchmarks/write_maps-{target}.tsv"
    conda:
        flow.environment
    threads: 1
    resources:
        mem_mb=flow.memory(per_tile=True),
        runtime=flow.minutes(per_tile=True),
    shell:
        flow.command("write_maps", "target")
