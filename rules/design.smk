# What follows from the strata: a draft sample, the strata for a GIS, and the design report.
# The first two are quick and go first, so that the report and the rehearsal can run side by side.


rule draw_sample:
    input:
        units="results/design/units.parquet",
        strata="results/design/strata.csv",
        ground="results/design/ground.json",
        settings=jobs.settings("draw_sample", stages.DrawSettings),
    output:
        table="results/design/sample.csv",
        layer="results/design/sample.gpkg",
    log:
        "results/logs/draw_sample.log",
    benchmark:
        "results/benchmarks/draw_sample.tsv"
    priority: 1
    group:
        "sample"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(study),
        runtime=minutes(study),
    params:
        script=jobs.script("draw_sample"),
    shell:
        "{params.script:q} --units {input.units:q} --strata {input.strata:q}"
        " --ground {input.ground:q} --settings {input.settings:q} --table {output.table:q}"
        " --layer {output.layer:q} --log {log:q}"


# The polygons may be too many to write, so Snakemake cannot be promised them as an output.
rule write_strata:
    input:
        units="results/design/units.parquet",
        strata="results/design/strata.csv",
        ground="results/design/ground.json",
        summary="results/design/summary.json",
        settings=jobs.settings("write_strata", stages.Stage, redo=polygons_were_deleted),
    output:
        raster="results/design/strata.tif",
        style="results/design/strata.qml",
    log:
        "results/logs/write_strata.log",
    benchmark:
        "results/benchmarks/write_strata.tsv"
    priority: 1
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(study),
        runtime=minutes(study),
    params:
        script=jobs.script("write_strata"),
        layer=subpath(output.raster, strip_suffix=".tif"),
    shell:
        "{params.script:q} --units {input.units:q} --strata {input.strata:q}"
        " --ground {input.ground:q} --summary {input.summary:q} --settings {input.settings:q}"
        " --raster {output.raster:q} --style {output.style:q} --layer {params.layer:q}.gpkg"
        " --log {log:q}"


rule report_design:
    input:
        frame=study.frame(),
        models=study.models(),
        maps=study.maps(),
        units="results/design/units.parquet",
        strata="results/design/strata.csv",
        bounds=study.bounds(),
        summary="results/design/summary.json",
        sample="results/design/sample.csv",
        settings=jobs.settings("report_design", stages.DesignReportSettings),
    output:
        report=report(
            "results/design/report.html", caption="captions/design.rst", category="Design"
        ),
        figures=report(
            directory("results/design/figures"),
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
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(study),
        runtime=minutes(study),
    params:
        script=jobs.script("report_design"),
        frame=jobs.listed("frame"),
        maps=jobs.listed("maps"),
    shell:
        "{params.script:q} --frame {params.frame:q} --models {input.models:q}"
        " --maps {params.maps:q}"
        " --units {input.units:q} --strata {input.strata:q} --bounds {input.bounds:q}"
        " --summary {input.summary:q} --sample {input.sample:q} --settings {input.settings:q}"
        " --report {output.report:q} --figures {output.figures:q}"
        " --figure-cache .snakemake/stratawise/figures --log {log:q}"
