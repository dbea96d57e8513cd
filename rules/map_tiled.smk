# A target's model and maps for a frame of several tiles, with a job to predict each tile.


rule fit_model:
    input:
        sources=ancient(jobs.sources(stages.FitSettings)),
        frame=study.frame(),
        summaries=prior_rounds("summary"),
        observations=prior_rounds("observations"),
        settings=jobs.settings("fit_model", stages.FitSettings),
    output:
        model="results/map/{target}_model.json",
    log:
        "results/logs/fit_model-{target}.log",
    benchmark:
        "results/benchmarks/fit_model-{target}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(study, per_tile=True),
        runtime=minutes(study, per_tile=True),
    params:
        script=jobs.script("fit_model"),
        frame=jobs.listed("frame"),
        sources=jobs.source_options(stages.FitSettings),
    shell:
        "{params.script:q} --target {wildcards.target:q} --sources {params.sources:q}"
        " --frame {params.frame:q} --summaries {input.summaries:q}"
        " --observations {input.observations:q} --settings {input.settings:q}"
        " --model {output.model:q} --log {log:q}"


rule predict_tile:
    input:
        frame=study.frame(),
        model="results/map/{target}_model.json",
        settings=jobs.settings("predict_tile", stages.MapSettings),
    output:
        output="results/map/tiles/{target}/{tile}.parquet",
    log:
        "results/logs/predict_tile-{target}-{tile}.log",
    benchmark:
        "results/benchmarks/predict_tile-{target}-{tile}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(study, per_tile=True),
        runtime=minutes(study, per_tile=True),
    params:
        script=jobs.script("predict_tile"),
        frame=jobs.listed("frame"),
    shell:
        "{params.script:q} --target {wildcards.target:q} --tile {wildcards.tile:q}"
        " --frame {params.frame:q} --model {input.model:q} --settings {input.settings:q}"
        " --output {output.output:q} --log {log:q}"


rule write_maps:
    input:
        frame=study.frame(),
        tiles=study.map_tiles("{target}"),
        settings=jobs.settings("write_maps", stages.MapSettings),
    output:
        maps=study.map_files("{target}"),
    log:
        "results/logs/write_maps-{target}.log",
    benchmark:
        "results/benchmarks/write_maps-{target}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(study, per_tile=True),
        runtime=minutes(study, per_tile=True),
    params:
        script=jobs.script("write_maps"),
        frame=jobs.listed("frame"),
        tiles=jobs.listed("tiles"),
    shell:
        "{params.script:q} --target {wildcards.target:q} --frame {params.frame:q}"
        " --tiles {params.tiles:q} --settings {input.settings:q} --maps {output.maps:q}"
        " --log {log:q}"
