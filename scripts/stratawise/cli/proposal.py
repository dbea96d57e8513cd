"""A config for the files in a folder, with what was taken for what."""

import json
import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from stratawise.errors import StratawiseError
from stratawise.files.inventory import DetectedFile, inventory
from stratawise.files.measurement_units import split_header

_BOUNDARY = re.compile(r"(?i)bound|outline|border|field|farm|site|area|aoi|parcel")
_NO_BOUNDARY = re.compile(r"(?i)exclu|road|build|water|pond|soil|zone|strat|land_?use|geolog")
_RESERVED = ("x", "y", "unit_id", "site_id", "status", "stratum", "role", "remarks", "geometry")
# Each target adds a map and a limit to meet, so further ones are offered as comments.
_MOST_TARGETS = 4
# Balancing on the covariates too saved sites, but has been measured only up to so many.
_MOST_BALANCED = 6


def _name(text: str, taken: list[str]) -> str:
    name = re.sub(r"\W+", "_", text, flags=re.ASCII).strip("_").lower()[:50] or "variable"
    name = f"v_{name}" if name[0].isdigit() else name
    while name in (*taken, *_RESERVED):
        name += "_"
    return name


def _quoted(text: str) -> str:
    plain = re.fullmatch(r"[A-Za-z_][\w./]*", text, re.ASCII) and text.lower() not in (
        "true",
        "false",
        "null",
    )
    return text if plain else json.dumps(text, ensure_ascii=False)


@dataclass
class Proposal:
    """`paths` has the config's path for each file that it names; `roles` has every file's."""

    folder: Path
    root: Path
    lines: list[str] = field(default_factory=list)
    paths: dict[Path, Path] = field(default_factory=dict)
    roles: dict[Path, str] = field(default_factory=dict)

    @classmethod
    def of(cls, folder: Path, root: Path) -> "Proposal":
        if not folder.is_dir():
            raise StratawiseError("there is no such folder. Name that of your files.", folder)
        found, own = inventory(folder), cls(folder, root)
        own.roles = {one.path: f"left out: {one.remark}" for one in found}
        rasters = [one for one in found if one.kind in ("raster", "classes")]
        polygons = [one for one in found if one.kind == "polygons"]
        if not (rasters or polygons):
            raise StratawiseError(
                "holds no raster and no polygons, so nothing shows the area. Add a boundary.",
                folder,
            )
        tables = sorted(
            (one for one in found if one.kind == "points"),
            key=lambda one: (not one.columns, -one.rows),
        )
        covariates = {_name(one.path.stem, []) for one in rasters}
        columns = tables[0].columns if tables else {}
        measured = {
            h: u for h, u in columns.items() if _name(split_header(h)[0], []) not in covariates
        } or columns
        own.lines = [
            "# Paths start at the study's folder. Lines behind a # are options; remove the # to "
            "use one.",
            "",
        ]
        own.lines += [
            "study:",
            f"  name: {_quoted(root.resolve().name)}",
            "  seed: 1",
            "",
            "frame:",
        ]
        names = own._covariates(
            rasters, [_name(split_header(header)[0], []) for header in measured]
        )
        own._boundary(polygons, bool(names))
        own._prior_and_targets(tables, measured, names)
        return own

    def _path(self, one: DetectedFile, role: str) -> str:
        path, root = one.path.resolve(), self.root.resolve()
        inside = path.is_relative_to(root)
        self.paths[one.path] = (
            path.relative_to(root) if inside else "data" / one.path.relative_to(self.folder)
        )
        self.roles[one.path] = role
        return _quoted(self.paths[one.path].as_posix())

    def _covariates(self, rasters: list[DetectedFile], targets: list[str]) -> list[str]:
        """The commonest cell size comes first, and so sets the grid."""
        sizes, names, used = Counter(one.cell_area for one in rasters), list[str](), []
        self.lines += ["  covariates:"] * bool(rasters)
        for one in sorted(rasters, key=lambda one: (-sizes[one.cell_area], one.cell_area)):
            names.append(name := _name(one.path.stem, names))
            made_of = [target for target in targets if target in name.split("_")]
            option = (
                ", categorical: true"
                if one.kind == "classes"
                else ", resampling: circular" * ("aspect" in name)
            )
            role = "a map of classes" if one.kind == "classes" else "a covariate"
            if made_of and len(rasters) > 1:
                role = (
                    f"left out: it seems to be a map of {made_of[0]}. If it was made from the "
                    "prior, it would promise too much."
                )
                self.lines.append(
                    f"    # {name}: {{path: {self._path(one, role)}{option}}}  # only if not made "
                    "from the prior"
                )
            else:
                used.append(name)
                self.lines.append(f"    {name}: {{path: {self._path(one, role)}{option}}}")
        return used

    def _boundary(self, polygons: list[DetectedFile], has_rasters: bool) -> None:
        likely = [one for one in polygons if not _NO_BOUNDARY.search(one.path.stem)]
        likely = [one for one in likely if _BOUNDARY.search(one.path.stem)] or likely
        chosen = (
            likely[0]
            if len(likely) == 1
            else None
            if has_rasters
            else [*likely, *polygons, None][0]
        )
        for one in polygons:
            if one is chosen:
                self.lines.append(f"  boundary: {self._path(one, 'the boundary')}")
                continue
            path = self._path(one, "left out: polygons, for which the config offers three uses.")
            self.lines += [
                f"  # boundary: {path}",
                f"  # exclude: {path}",
                f"  # domain: {{path: {path}, column: NAME}}",
            ]

    def _prior_and_targets(
        self, tables: list[DetectedFile], measured: dict[str, str | None], covariates: list[str]
    ) -> None:
        self.lines.append("")
        for k, one in enumerate(tables):
            used = k == 0 and bool(measured)
            role = (
                "the prior"
                if used
                else "left out: further points, which the config offers as the prior."
            )
            keys = "".join(f", {key}: {_quoted(value)}" for key, value in one.coordinates.items())
            self.lines.append(
                f"{'' if used else '# '}prior: {{path: {self._path(one, role)}{keys}}}"
            )
        self.lines += [
            "",
            "targets:  # keep those that the survey is for; a cv of 0.05 is a standard error of "
            "5% of the mean",
        ]
        names: list[str] = []
        for header, unit in measured.items():
            names.append(name := _name(split_header(header)[0], [*names, *covariates]))
            keys = f"column: {_quoted(header)}, " * (header != name) + (
                f"unit: {_quoted(unit)}, " if unit else ""
            )
            self.lines.append(
                f"  {'# ' * (len(names) > _MOST_TARGETS)}{name}: "
                f"{{{keys}model: auto, precision: {{cv: 0.05}}}}"
            )
        if measured:
            self.lines += ["", "selection:", "  method: balanced"]
            if 0 < len(covariates) <= _MOST_BALANCED:
                balance = ", ".join([*names[:_MOST_TARGETS], *covariates])
                # Only offered, since the first thing that users do is to remove targets.
                self.lines.append(f"  # balance: [{balance}]  # may save a few more sites")
            self.lines += [
                "# allocation: {waves: 2}  # meet the limits nine times in ten, with a second "
                "visit if need be",
            ]
            return
        strata = f"kmeans, by: [{', '.join(covariates)}]" if covariates else "geographic"
        self.lines += [
            "  result: {}  # name what is to be measured",
            "",
            "# With no earlier measurements, the number of sites is yours to choose.",
        ]
        self.lines += [f"strata: {{method: {strata}}}", "allocation: {n: 30}"]
        self.lines += ["selection: {method: balanced}"] if covariates else []
