# Strata and their allocation in one job, for a frame that fits in memory.


rule make_design:
    input:
        frame=study.frame(),
        models=study.models(),
        maps=study.maps(),
        settings=jobs.settings("make_design", stages.DesignSettings),
    output:
        units="results/design/units.parquet",
        strata="results/design/strata.csv",
        ground="results/design/ground.json",
        bounds=study.bounds(),
        summary="results/design/summary.json",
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
        script=jobs.script("make_design"),
        frame=jobs.listed("frame"),
        maps=jobs.listed("maps"),
    shell:
        "{params.script:q} --frame {params.frame:q}"
        " --models {input.models:q} --maps {params.maps:q} --settings {input.settings:q}"
        " --units {output.units:q} --strata {output.strata:q} --ground {output.ground:q}"
        " --bounds {output.bounds:q} --summary {output.summary:q} --log {log:q}"
