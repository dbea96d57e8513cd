# A target's model and maps in one job, for a frame of one tile.


rule map_target:
    input:
        sources=ancient(jobs.sources(stages.FitSettings)),
        frame=study.frame(),
        summaries=prior_rounds("summary"),
        observations=prior_rounds("observations"),
        settings=jobs.settings("map_target", stages.FitSettings),
    output:
        model="results/map/{target}_model.json",
        tiles=study.map_tiles("{target}"),
        maps=study.map_files("{target}"),
    log:
        "results/logs/map_target-{target}.log",
    benchmark:
        "results/benchmarks/map_target-{target}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(study, per_tile=True),
        runtime=minutes(study, per_tile=True),
    params:
        script=jobs.script("map_target"),
        sources=jobs.source_options(stages.FitSettings),
    shell:
        "{params.script:q} --target {wildcards.target:q} --sources {params.sources:q}"
        " --frame {input.frame:q} --summaries {input.summaries:q}"
        " --observations {input.observations:q} --settings {input.settings:q}"
        " --model {output.model:q} --tiles {output.tiles:q} --maps {output.maps:q} --log {log:q}"
