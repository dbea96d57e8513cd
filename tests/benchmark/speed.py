"""Speed and memory against the targets, with the peers timed beside us where R has them."""

import argparse
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

from stratawise.selection.balance import Balance, local_cube

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd
import yaml
from scipy.spatial import KDTree

import stratawise
from cases import SHARED, case_config, load_cases
from loop import loop
from stratawise.selection.draws import local_pivotal
from stratawise.selection.pivotal import stream
from studies import fields_study, list_study, raster_study, write_config, xuancheng_study

HERE = Path(__file__).resolve().parent
OPTIONS = argparse.Namespace(recorded=False)


def median_time(function, repeats=3):
    """After one call that loads the compiled code."""
    function()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return float(np.median(times)), result


def peer(package, recorded, *arguments):
    """The peer's seconds and any other figure it prints, or else the recorded time."""
    if shutil.which("Rscript") and not OPTIONS.recorded:
        done = subprocess.run(
            ["Rscript", HERE / "peers.R", package, *map(str, arguments)],
            capture_output=True,
            text=True,
            check=False,
        )
        if done.returncode == 0:
            seconds, *rest = map(float, done.stdout.splitlines()[-1].split())
            return seconds, f"{package} {seconds:.1f} s", rest
    return recorded, f"{package} {recorded:g} s (recorded elsewhere)", []


def report(work, seconds, peer_seconds=None, peer_text="", result=""):
    factor = f"{peer_seconds / seconds:.0f}" if peer_seconds else ""
    print(f"| {work} | {seconds:.3g} s | {peer_text} | {factor} | {result} |", flush=True)


def run(root, *targets):
    """Seconds from nothing to the targets, and the most memory that any job took."""
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "stratawise", "run", "-d", root, *targets, "--cores", "2"],
        check=True,
        capture_output=True,
    )
    seconds = time.perf_counter() - start
    jobs = pd.concat(
        [
            pd.read_csv(path, sep="\t").assign(job=path.stem)
            for path in (root / "results/benchmarks").iterdir()
        ]
    )
    print(jobs[["job", "s", "cpu_time", "max_rss"]].to_string(index=False), file=sys.stderr)
    sizes = [
        f", report {path.stat().st_size / 1e6:.1f} MB"
        for path in root.glob("results/design/*.html")
    ]
    return (
        seconds,
        (
            f"largest job {pd.to_numeric(jobs['max_rss'], errors='coerce').max() / 1000:.2f} "
            f"GB{''.join(sizes)}"
        ),
    )


def cases(folder):
    sys.path.insert(0, str(SHARED / "reference"))
    import score_strata as scorer

    for name, case in load_cases().items():
        units, config = (
            scorer.frame_of(case),
            case_config(case, "bounds" if "domain" in case else "optimal"),
        )
        limits = {
            target: settings.pop("precision") for target, settings in config["targets"].items()
        }
        common = {"domain": case.get("domain"), "selection": "random"}

        def design(units=units, config=config, limits=limits, common=common):
            goal = config["targets"], limits
            strata = stratawise.stratify(
                units, *goal, allocation=config["allocation"], **common, **config["strata"]
            )
            return strata, stratawise.allocate(
                units, strata, *goal, **common, **config["allocation"]
            )

        seconds, (strata, table) = median_time(design, repeats=9)
        units.to_csv(folder / "frame.csv", index=False)
        lists = [
            ",".join(map(str, case.get(key, ["-"])))
            for key in ("targets", "stratify_by", "distance_parameter")
        ]
        settings = case["cv"], case["strata"], case.get("r2", 1), case.get("domain", "-")
        theirs, text, sizes = peer(
            "SamplingStrata",
            case["samplingstrata"]["seconds"],
            folder / "frame.csv",
            *lists,
            *settings,
        )
        sizes = (
            f"n {scorer.real_sample_size(case, strata):.2f}, whole {table['n'].sum()}"
            + "".join(f"; theirs {n:.2f}" for n in sizes)
        )
        report(name, seconds, theirs, text, sizes)
        if name == "meuse_metals":
            (folder / "config").mkdir()
            (folder / "config/config.yaml").write_text(yaml.safe_dump(case_config(case, "optimal")))
            report(
                "meuse_metals, command to `strata.csv`",
                run(folder, "results/design/strata.csv")[0],
                theirs,
                text,
            )


def kriging(folder):
    from populations import xuancheng

    (units, truth), rng = xuancheng(), np.random.default_rng(1)
    variogram = {
        "model": "exponential",
        "nugget": 10,
        "partial_sill": 20,
        "distance_parameter": 5000,
    }
    units.to_csv(folder / "cells.csv", index=False)
    for count, recorded in ((183, 2.5), (1000, 63)):
        points = units.assign(z=truth).sample(count, random_state=rng)
        points.to_csv(folder / "points.csv", index=False)
        seconds, found = median_time(
            lambda points=points: stratawise.krige(
                points, units, "z", trend="dem", variogram=variogram
            )
        )
        theirs, text, means = peer("gstat", recorded, folder / "points.csv", folder / "cells.csv")
        result = f"mean {found.prediction.mean():.5f}" + "".join(
            f"; theirs {mean:.5f}" for mean in means
        )
        report(f"Kriging 113,847 cells from {count:,} points", seconds, theirs, text, result)


def pivotal(folder):
    xy, state = np.random.default_rng(1).random((1_000_000, 2)), stream(1)

    def balance(rows):
        return np.mean((np.bincount(KDTree(xy[rows]).query(xy)[1]) * 200 / len(xy) - 1) ** 2)

    seconds, _ = median_time(lambda: local_pivotal(state, xy, 200))
    xy.T.tofile(folder / "xy.bin")
    theirs, text, rows = peer("BalancedSampling", 4, folder / "xy.bin")
    result = (
        f"balance {np.mean([balance(local_pivotal(state, xy, 200).units) for _ in range(5)]):.3f}"
    )
    if rows:
        samples = np.reshape(rows, (-1, 200)).astype(int) - 1
        result += f"; theirs {np.mean([balance(one) for one in samples]):.3f}"
    report("Local pivotal, 200 of a million", seconds, theirs, text, result)


def cube(folder):
    rng, state, count = np.random.default_rng(1), stream(1), 1_000_000
    xy, x = rng.random((count, 2)), rng.normal(size=(count, 5))
    x -= x.mean(axis=0)
    design = xy, np.full(count, 200 / count), np.zeros(count), Balance(x, np.empty((count, 0), int))

    def quality(samples):
        areas = [
            np.bincount(KDTree(xy[rows]).query(xy[::10])[1]) * 2000 / count for rows in samples
        ]
        errors = np.sqrt(np.mean([x[rows].mean(axis=0) ** 2 for rows in samples]))
        return f"Voronoi balance {np.var(areas):.3f}, error of the means {errors:.4f}"

    seconds, _ = median_time(lambda: local_cube(state, *design))
    np.hstack([xy, x]).T.tofile(folder / "units.bin")
    theirs, text, rows = peer("BalancedSampling", 7, folder / "units.bin", "lcube")
    result = quality([local_cube(state, *design) for _ in range(20)])
    result += f"; theirs {quality(np.reshape(rows, (-1, 200)).astype(int) - 1)}" if rows else ""
    report("Local cube, 200 of a million, five variables", seconds, theirs, text, result)


def equal_area(_):
    grid = pd.read_csv(path := SHARED / "data/voorst/grid.csv")
    seconds, strata = median_time(
        lambda: stratawise.stratify(grid, method="geographic", equal_area=True, count=20)
    )
    spread = (
        ((grid[["x", "y"]] - grid.groupby(strata)[["x", "y"]].transform("mean")) ** 2)
        .sum(axis=1)
        .mean()
    )
    theirs, text, spreads = peer("spcosa", 171, path)
    result = f"mean squared distance {spread:,.0f} m²" + "".join(
        f"; theirs {s:,.0f}" for s in spreads
    )
    report("Twenty equal-area strata of Voorst", seconds, theirs, text, result)


def lab_file(folder):
    """A long file of 2,000 sites with 250 analytes."""
    from stratawise.config.survey import FieldFiles, Round
    from stratawise.fieldwork.ingestion import ingest
    from stratawise.workflow.seal_commands import seal_study
    from stratawise.workflow.study import Study

    rng, sites = np.random.default_rng(0), [f"P{k}" for k in range(2000)]
    pd.DataFrame({"unit": range(9000)}).to_csv(folder / "units.csv", index=False)
    pd.DataFrame({"site_id": sites, "stratum": 1}).to_csv(folder / "sample.csv", index=False)
    for targets in (20, 250):
        shutil.rmtree(folder / "config", ignore_errors=True)
        write_config(
            folder,
            frame={"table": "units.csv"},
            targets={f"a{k}": {"unit": "mg/kg"} for k in range(targets)},
            strata={"method": "none"},
            selection={"method": "random"},
        )
        plan = seal_study(Study.open(folder), f"r{targets}", sample=folder / "sample.csv").plan
        rows = pd.MultiIndex.from_product(
            [sites, [f"A{k}" for k in range(250)]], names=["Sample ID", "Analyte"]
        )
        table = rows.to_frame(index=False).assign(Result=rng.lognormal(5, 1, len(rows)).round(1))
        table = table.assign(
            Unit="ug/kg",
            Flag=np.where(table["Result"] < 30, "<", ""),
            LOD=30,
            Method="ICP-MS",
            Date="2027-05-01",
            Comment="",
        )
        table.to_csv(path := folder / "lab.csv", index=False)
        start = time.perf_counter()
        seen = ingest(plan, {"lab.csv": path}, folder, FieldFiles(), Round())
        report(
            f"A lab file of 500,000 rows, {targets} targets",
            time.perf_counter() - start,
            result=f"{len(seen.values):,} values",
        )


def whole(work, make, target="design"):
    def benchmark(folder):
        make(folder)
        seconds, result = run(folder, target)
        report(work, seconds, result=result)

    return benchmark


def example(folder):
    subprocess.run(
        [sys.executable, "-m", "stratawise", "init", folder, "--example"],
        check=True,
        capture_output=True,
    )


BENCHMARKS = {
    "cases": cases,
    "kriging": kriging,
    "pivotal": pivotal,
    "cube": cube,
    "loop": loop,
    "equal_area": equal_area,
    "lab": lab_file,
    "example": whole("The Meuse example, with its rehearsal", example, "all"),
    "xuancheng": whole("Xuancheng, 113,847 cells", xuancheng_study),
    "list": whole("100,000 scattered units, two targets", list_study),
    "million": whole(
        "1 million cells, two targets, 300 points", lambda f: raster_study(f, 1000, 300, 2)
    ),
    "auto": whole(
        "1 million cells, one target, 300 points, `model: auto`",
        lambda f: raster_study(f, 1000, 300, 1, model="auto", trend=[]),
    ),
    "ten_million": whole(
        "10 million cells, two targets, 300 points", lambda f: raster_study(f, 3163, 300, 2)
    ),
    "fields": whole("10 million cells in 1,000 polygons, otherwise the same", fields_study),
    "local": whole(
        "1 million cells, 20,000 points, 30 nearest",
        lambda f: raster_study(f, 1000, 20_000, 1, nearest=30),
    ),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help=f"of: {', '.join(BENCHMARKS)}")
    parser.add_argument("--recorded", action="store_true", help="do not time the peers")
    parser.parse_args(namespace=OPTIONS)
    warnings.simplefilter("ignore", UserWarning)
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| Work | stratawise | Peer | Times faster | Result |\n|---|---|---|---|---|")
    for name in OPTIONS.only or BENCHMARKS:
        with tempfile.TemporaryDirectory() as folder:
            BENCHMARKS[name](Path(folder))


if __name__ == "__main__":
    main()
