# Strata and their allocation for a large frame: found on a subsample, with a job to label each tile.


rule make_design:
    input:
        frame=study.frame(),
        models=study.models(),
        maps=study.maps(),
        settings=jobs.settings("design_subsample", stages.DesignSettings),
    output:
        frame_rule="results/design/subsample/rule.parquet",
        strata="results/design/subsample/strata.csv",
        ground="results/design/ground.json",
        bounds=study.bounds(),
        summary="results/design/subsample/summary.json",
    log:
        "results/logs/make_design.log",
    benchmark:
        "results/benchmarks/make_design.tsv"
    conda:
        ENVIRONMENT
    threads: 2
    resources:
        mem_mb=memory(study),
        runtime=minutes(study),
    params:
        script=jobs.script("design_subsample"),
        frame=jobs.listed("frame"),
        maps=jobs.listed("maps"),
    shell:
        "{params.script:q} --frame {params.frame:q}"
        " --models {input.models:q} --maps {params.maps:q} --settings {input.settings:q}"
        " --rule {output.frame_rule:q} --strata {output.strata:q} --ground {output.ground:q}"
        " --bounds {output.bounds:q} --summary {output.summary:q} --log {log:q}"


rule label_tile:
    input:
        frame=study.frame(),
        models=study.models(),
        maps=study.maps(),
        frame_rule="results/design/subsample/rule.parquet",
        settings=jobs.settings("label_tile", stages.DesignSettings),
    output:
        output="results/design/tiles/{tile}.parquet",
    log:
        "results/logs/label_tile-{tile}.log",
    benchmark:
        "results/benchmarks/label_tile-{tile}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(study, per_tile=True),
        runtime=minutes(study, per_tile=True),
    params:
        script=jobs.script("label_tile"),
        frame=jobs.listed("frame"),
        maps=jobs.listed("maps"),
    shell:
        "{params.script:q} --tile {wildcards.tile:q} --frame {params.frame:q}"
        " --models {input.models:q} --maps {params.maps:q} --rule {input.frame_rule:q}"
        " --settings {input.settings:q} --output {output.output:q} --log {log:q}"


rule join_design:
    input:
        tiles=study.unit_tiles(),
        strata="results/design/subsample/strata.csv",
        summary="results/design/subsample/summary.json",
        ground="results/design/ground.json",
        settings=jobs.settings("join_design", stages.DesignSettings),
    output:
        units="results/design/units.parquet",
        strata="results/design/strata.csv",
        summary="results/design/summary.json",
    log:
        "results/logs/join_design.log",
    benchmark:
        "results/benchmarks/join_design.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(study),
        runtime=minutes(study),
    params:
        script=jobs.script("join_design"),
        tiles=jobs.listed("tiles"),
    shell:
        "{params.script:q} --tiles {params.tiles:q} --subsample-strata {input.strata:q}"
        " --subsample-summary {input.summary:q} --ground {input.ground:q}"
        " --settings {input.settings:q} --units {output.units:q} --strata {output.strata:q}"
        " --summary {output.summary:q} --log {log:q}"
