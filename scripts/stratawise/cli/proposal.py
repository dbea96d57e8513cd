"""A config for the files in a folder, with the role that each file was given."""

import json
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from stratawise.errors import StratawiseError
from stratawise.files.inventory import DetectedFile, inventory
from stratawise.files.measurement_units import split_header

# Words in the name of a file of polygons that speak for its being the boundary, and against it.
_BOUNDARY_WORDS = re.compile(r"(?i)bound|outline|border|field|farm|site|area|aoi|parcel")
_OTHER_POLYGON_WORDS = re.compile(
    r"(?i)exclu|road|build|water|pond|soil|zone|strat|land_?use|geolog"
)
# Columns of the frame and of the field files, whose names no variable may take.
_RESERVED = ("x", "y", "unit_id", "site_id", "status", "stratum", "role", "remarks", "geometry")
_LONGEST_NAME = 50
# Each target adds a map and a limit to meet, so further ones are offered as comments.
_MOST_TARGETS = 4
# Balancing on the covariates too saved sites, but has been measured only up to so many.
_MOST_BALANCED = 6

# The headers of a table's columns of measurements, each with its unit if that is known.
_Columns = dict[str, str | None]


@dataclass
class Proposal:
    """A config for the files in `folder`, for a study that is to be in `root`."""

    folder: Path
    root: Path
    lines: list[str] = field(default_factory=list)
    """The config's text."""
    paths: dict[Path, Path] = field(default_factory=dict)
    """For each file that the config names, its path within the study."""
    roles: dict[Path, str] = field(default_factory=dict)
    """For each file in the folder, what it was taken for or why it was left out."""

    @classmethod
    def of(cls, folder: Path, root: Path) -> "Proposal":
        """Look at the files in a folder, and propose a config for them. Nothing is written."""
        if not folder.is_dir():
            raise StratawiseError("there is no such folder. Name that of your files.", folder)
        files = inventory(folder)
        rasters = [file for file in files if file.kind in ("raster", "classes")]
        polygons = [file for file in files if file.kind == "polygons"]
        if not (rasters or polygons):
            raise StratawiseError(
                "holds no raster and no polygons, so nothing shows the area. Add a boundary.",
                folder,
            )
        point_tables = [file for file in files if file.kind == "points"]
        # The longest table with measurements comes first, and is taken for the prior.
        point_tables.sort(key=lambda table: (not table.columns, -table.rows))
        measured = _target_columns(point_tables[0], rasters) if point_tables else {}

        proposal = cls(folder, root)
        # A file keeps this role unless one of the sections below gives it another.
        proposal.roles = {file.path: f"left out: {file.remark}" for file in files}
        proposal._add_study()
        covariates = proposal._add_frame(rasters, polygons, measured)
        proposal._add_prior(point_tables, has_measurements=bool(measured))
        targets = proposal._add_targets(measured, covariates)
        if targets:
            proposal._add_design_with_prior(targets, covariates)
        else:
            proposal._add_design_without_prior(covariates)
        return proposal

    def _enter(self, file: DetectedFile, role: str) -> str:
        """Record a file's role and its place in the study. Return that place, as YAML."""
        source = file.path.resolve()
        root = self.root.resolve()
        if source.is_relative_to(root):
            path = source.relative_to(root)
        else:
            path = "data" / file.path.relative_to(self.folder)
        self.paths[file.path] = path
        self.roles[file.path] = role
        return _yaml_text(path.as_posix())

    def _add_study(self) -> None:
        self.lines += [
            "# Paths start at the study's folder. Lines behind a # are options; remove the # to "
            "use one.",
            "",
            "study:",
            f"  name: {_yaml_text(self.root.resolve().name)}",
            "  seed: 1",
        ]

    def _add_frame(
        self, rasters: list[DetectedFile], polygons: list[DetectedFile], measured: _Columns
    ) -> list[str]:
        """Add the section `frame`, and return the names of the covariates that it uses."""
        self.lines += ["", "frame:"]
        covariates = []
        if rasters:
            targets = [_column_name(header) for header in measured]
            covariates = self._add_covariates(rasters, targets)
        self._add_polygons(polygons, _choose_boundary(polygons, has_covariates=bool(covariates)))
        return covariates

    def _add_covariates(self, rasters: list[DetectedFile], targets: list[str]) -> list[str]:
        """Add a line for each raster, and return the names of those that are used.

        A raster that is named after a target is only offered, unless it is the only raster.
        """
        self.lines.append("  covariates:")
        all_names: list[str] = []
        used_names = []
        for raster in _commonest_cell_size_first(rasters):
            name = _variable_name(raster.path.stem, taken=all_names)
            all_names.append(name)
            options = _raster_options(raster, name)
            mapped_targets = [target for target in targets if target in name.split("_")]
            if mapped_targets and len(rasters) > 1:
                role = (
                    f"left out: it seems to be a map of {mapped_targets[0]}. If it was made from "
                    "the prior, it would promise too much."
                )
                path = self._enter(raster, role)
                self.lines.append(
                    f"    # {name}: {{path: {path}{options}}}  # only if not made from the prior"
                )
            else:
                role = "a map of classes" if raster.kind == "classes" else "a covariate"
                path = self._enter(raster, role)
                self.lines.append(f"    {name}: {{path: {path}{options}}}")
                used_names.append(name)
        return used_names

    def _add_polygons(self, polygons: list[DetectedFile], boundary: DetectedFile | None) -> None:
        """Add the boundary, and offer the possible uses of every other file of polygons."""
        for file in polygons:
            if file is boundary:
                path = self._enter(file, "the boundary")
                self.lines.append(f"  boundary: {path}")
            else:
                role = "left out: polygons, for which the config offers three uses."
                path = self._enter(file, role)
                self.lines += [
                    f"  # boundary: {path}",
                    f"  # exclude: {path}",
                    f"  # domain: {{path: {path}, column: NAME}}",
                ]

    def _add_prior(self, point_tables: list[DetectedFile], has_measurements: bool) -> None:
        """Add the first table as the prior if it has measurements, and offer the others."""
        self.lines.append("")
        for table in point_tables:
            coordinates = "".join(
                f", {key}: {_yaml_text(value)}" for key, value in table.coordinates.items()
            )
            if has_measurements and table is point_tables[0]:
                path = self._enter(table, "the prior")
                self.lines.append(f"prior: {{path: {path}{coordinates}}}")
            else:
                role = "left out: further points, which the config offers as the prior."
                path = self._enter(table, role)
                self.lines.append(f"# prior: {{path: {path}{coordinates}}}")

    def _add_targets(self, measured: _Columns, covariates: list[str]) -> list[str]:
        """Add a target for each measured column. Return the names of those not commented out."""
        self.lines += [
            "",
            "targets:  # keep those that the survey is for; a cv of 0.05 is a standard error of "
            "5% of the mean",
        ]
        if not measured:
            self.lines.append("  result: {}  # name what is to be measured")
        names: list[str] = []
        for header, unit in measured.items():
            name = _column_name(header, taken=[*names, *covariates])
            names.append(name)
            settings = []
            if header != name:
                settings.append(f"column: {_yaml_text(header)}")
            if unit:
                settings.append(f"unit: {_yaml_text(unit)}")
            settings += ["model: auto", "precision: {cv: 0.05}"]
            comment_sign = "# " if len(names) > _MOST_TARGETS else ""
            self.lines.append(f"  {comment_sign}{name}: {{{', '.join(settings)}}}")
        return names[:_MOST_TARGETS]

    def _add_design_with_prior(self, targets: list[str], covariates: list[str]) -> None:
        self.lines += ["", "selection:", "  method: balanced"]
        if 0 < len(covariates) <= _MOST_BALANCED:
            variables = ", ".join([*targets, *covariates])
            # Only offered, since the first thing that users do is to remove targets.
            self.lines.append(f"  # balance: [{variables}]  # may save a few more sites")
        self.lines.append(
            "# allocation: {waves: 2}  # meet the limits nine times in ten, with a second "
            "visit if need be"
        )

    def _add_design_without_prior(self, covariates: list[str]) -> None:
        self.lines += [
            "",
            "# With no earlier measurements, the number of sites is yours to choose.",
        ]
        if covariates:
            self.lines += [
                f"strata: {{method: kmeans, by: [{', '.join(covariates)}]}}",
                "allocation: {n: 30}",
                "selection: {method: balanced}",
            ]
        else:
            self.lines += ["strata: {method: geographic}", "allocation: {n: 30}"]


def _target_columns(prior: DetectedFile, rasters: list[DetectedFile]) -> _Columns:
    """Return the prior's columns that no raster is named after, or all if that leaves none."""
    raster_names = {_variable_name(raster.path.stem) for raster in rasters}
    columns = {
        header: unit
        for header, unit in prior.columns.items()
        if _column_name(header) not in raster_names
    }
    return columns or prior.columns


def _commonest_cell_size_first(rasters: list[DetectedFile]) -> list[DetectedFile]:
    """Sort the rasters, since the first sets the grid. The finer of two equally common leads."""
    counts = Counter(raster.cell_area for raster in rasters)
    return sorted(rasters, key=lambda raster: (-counts[raster.cell_area], raster.cell_area))


def _raster_options(raster: DetectedFile, name: str) -> str:
    """Return the settings that follow a covariate's path, if it needs any."""
    if raster.kind == "classes":
        return ", categorical: true"
    if "aspect" in name:
        return ", resampling: circular"
    return ""


def _choose_boundary(polygons: list[DetectedFile], has_covariates: bool) -> DetectedFile | None:
    """Return the file whose name marks it as the boundary.

    If the names do not decide and covariates show the area, return None. Without covariates the
    study needs a boundary, so return the best guess.
    """
    possible = [file for file in polygons if not _OTHER_POLYGON_WORDS.search(file.path.stem)]
    named_as_boundary = [file for file in possible if _BOUNDARY_WORDS.search(file.path.stem)]
    candidates = named_as_boundary or possible
    if len(candidates) == 1:
        return candidates[0]
    if has_covariates or not polygons:
        return None
    return candidates[0] if candidates else polygons[0]


def _variable_name(text: str, taken: Sequence[str] = ()) -> str:
    """Turn any text into a name that the config allows, and that is not among those taken."""
    name = re.sub(r"\W+", "_", text, flags=re.ASCII).strip("_").lower()
    name = name[:_LONGEST_NAME] or "variable"
    if name[0].isdigit():
        name = f"v_{name}"
    while name in taken or name in _RESERVED:
        name += "_"
    return name


def _column_name(header: str, taken: Sequence[str] = ()) -> str:
    """Return the name for the variable in a column, which leaves out any unit in its header."""
    return _variable_name(split_header(header)[0], taken)


def _yaml_text(text: str) -> str:
    """Return a text as YAML, in quotes unless it is safe without them."""
    is_word_or_path = re.fullmatch(r"[A-Za-z_][\w./]*", text, re.ASCII)
    is_keyword = text.lower() in ("true", "false", "null")
    if is_word_or_path and not is_keyword:
        return text
    return json.dumps(text, ensure_ascii=False)
