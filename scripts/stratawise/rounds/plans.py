"""A sealed plan: a folder that stands alone, and a manifest with the digest of each file."""

from dataclasses import dataclass
from functools import cached_property
from importlib import metadata
from pathlib import Path
from platform import python_version
from typing import Any

import pandas as pd

from stratawise import __version__
from stratawise.audit.ledger import Ledger
from stratawise.config.survey import Estimation
from stratawise.errors import StratawiseError, suggest
from stratawise.files.atomic import read_json, write_text
from stratawise.files.digests import file_digest
from stratawise.files.results import read_csv, read_parquet
from stratawise.frame.variables import Geometry
from stratawise.selection.sites import Ground
from stratawise.study import layout

FORMAT_VERSION = 1
MANIFEST, CONFIG = "plan.json", "config.json"
FRAME, STRATA, SAMPLE, VARIABLES = "frame.parquet", "strata.csv", "sample.csv", "variables.parquet"
SHAPES = ("boundary.wkt", "excluded.wkt")
_LIBRARIES = "numpy scipy pandas numba PyKrige scikit-learn rasterio geopandas pyproj snakemake"


def software() -> dict[str, str]:
    versions = {name: metadata.version(name) for name in _LIBRARIES.split()}
    return {"stratawise": __version__, "python": python_version(), **versions}


def write_ground(folder: Path, ground: Ground | None) -> None:
    for name, shape in zip(
        SHAPES, (ground.boundary, ground.excluded) if ground else (), strict=False
    ):
        if shape is not None:
            from shapely import get_parts, get_rings

            # Python's shortest digits read back exactly, which those of GEOS need not.
            polygons = [
                ", ".join(
                    "(" + ", ".join(f"{x!r} {y!r}" for x, y in ring.coords) + ")"
                    for ring in get_rings(polygon)
                )
                for polygon in get_parts(shape)
            ]
            write_text(folder / name, f"MULTIPOLYGON (({'), ('.join(polygons)}))\n")


@dataclass(frozen=True)
class Plan:
    """`sites` has the sample's columns; `variables` the frame's variables at those sites."""

    manifest: dict[str, Any]
    strata: pd.DataFrame
    sites: pd.DataFrame
    variables: pd.DataFrame
    frame_file: Path

    @classmethod
    def read(cls, folder: Path) -> "Plan":
        manifest = read_json(folder / MANIFEST)
        if manifest["format_version"] > FORMAT_VERSION:
            raise StratawiseError(
                f"was sealed by stratawise {manifest['software']['stratawise']}, in a "
                "later format. Upgrade stratawise.",
                folder,
            )
        tables = (
            read_csv(folder / STRATA),
            read_csv(folder / SAMPLE),
            read_parquet(folder / VARIABLES),
        )
        return cls(manifest, *tables, folder / FRAME)

    @classmethod
    def open(cls, root: Path, round_name: str) -> "Plan":
        """The plan of a round, if the files that estimation reads are as they were sealed."""
        ledger = Ledger(root)
        ledger.recover()
        seals = {entry["round"]: entry for entry in ledger.entries("seal")}
        if round_name not in seals:
            raise StratawiseError(
                f'has no sealed round "{round_name}". {suggest(round_name, seals)}', layout.LEDGER
            )
        if problems := altered_files(root, seals[round_name], (FRAME, STRATA, SAMPLE, VARIABLES)):
            raise StratawiseError(f"{problems[0]} Restore the plan from a backup.")
        return cls.read(root / layout.ROUNDS / round_name / "plan")

    @cached_property
    def geometry(self) -> Geometry:
        return Geometry.from_dict(self.manifest["geometry"])

    @cached_property
    def units(self) -> pd.DataFrame:
        return read_parquet(self.frame_file)

    @property
    def targets(self) -> dict[str, str | None]:
        """The targets, with their units."""
        return {name: t.get("unit") for name, t in self.manifest["protocol"]["targets"].items()}

    @property
    def selection(self) -> str:
        return str(self.manifest["protocol"]["selection"])

    @property
    def estimation(self) -> Estimation:
        return Estimation(**self.manifest["protocol"]["estimation"])

    @property
    def finite(self) -> bool:
        return not self.geometry.grid and self.selection in ("local_pivotal", "random")

    @property
    def methods(self) -> list[str]:
        """The variance estimators that suit this sample, the one in force first."""
        return list(self.manifest["variance_estimators"])

    @cached_property
    def ground(self) -> Ground | None:
        if not (grid := self.geometry.grid):
            return None
        from shapely import from_wkt

        files = [self.frame_file.with_name(name) for name in SHAPES]
        shapes = [from_wkt(path.read_text()) if path.exists() else None for path in files]
        return Ground(grid.cell_width, grid.cell_height, *shapes)


def repeat_warnings(root: Path, plan: Plan) -> list[str]:
    """Says so if a round has an earlier one's sites without being meant as a revisit."""
    manifest = plan.manifest
    if manifest["seed"] is None or manifest["revisits"]:
        return []
    draw = manifest["draw_key"], manifest["seed"]
    first = next(e for e in Ledger(root).entries("seal") if (e["draw_key"], e["seed"]) == draw)
    if first["round"] == manifest["round"]:
        return []
    return [
        f"These are the sites of round {first['round']} again, since design and seed are the "
        "same. For an independent sample, seal a round with another --seed."
    ]


def altered_files(
    root: Path, seal: dict[str, Any], only: tuple[str, ...] | None = None
) -> list[str]:
    """What differs between a plan's folder and its ledger entry."""
    shown = f"{layout.ROUNDS}/{seal['round']}/plan"
    folder = root / shown

    def differences(digests: dict[str, str]) -> list[str]:
        return [
            f"{shown}/{name}: "
            + ("differs from what was sealed." if (folder / name).is_file() else "is missing.")
            for name, digest in digests.items()
            if not (folder / name).is_file() or file_digest(folder / name) != digest
        ]

    if problems := differences({MANIFEST: seal["plan"]}):
        return problems
    files = read_json(folder / MANIFEST)["files"]
    if only:
        return differences({name: files[name] for name in only})
    added = [
        path.name for path in sorted(folder.glob("[!.]*")) if path.name not in (*files, MANIFEST)
    ]
    return differences(files) + [f"{shown}/{name}: was added after sealing." for name in added]
