rule build_frame:
    input:
        sources=ancient(flow.frame_sources),
        stamp=flow.stamp("build_frame", "FRAME"),
    output:
        layout.FRAME_TILE,
    log:
        "results/logs/build_frame-{tile}.log",
    benchmark:
        "results/benchmarks/build_frame-{tile}.tsv"
    conda:
        flow.environment
    threads: 1
    resources:
        mem_mb=flow.memory(per_tile=True),
        runtime=flow.minutes(per_tile=True),
    shell:
        flow.command("build_frame", "tile")
