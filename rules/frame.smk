# The frame: the study's units with their covariates, in one job for each tile.
# The first tile also holds the ground, for the rules that follow.


rule build_frame:
    input:
        sources=ancient(jobs.sources(stages.FrameSettings)),
        settings=jobs.settings("build_frame", stages.FrameSettings, also=number_of_tiles),
    output:
        output="results/frame/{tile}.parquet",
    log:
        "results/logs/build_frame-{tile}.log",
    benchmark:
        "results/benchmarks/build_frame-{tile}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(study, per_tile=True),
        runtime=minutes(study, per_tile=True),
    params:
        script=jobs.script("build_frame"),
        sources=jobs.source_options(stages.FrameSettings),
    shell:
        "{params.script:q} --tile {wildcards.tile:q} --sources {params.sources:q}"
        " --settings {input.settings:q} --output {output.output:q} --log {log:q}"
