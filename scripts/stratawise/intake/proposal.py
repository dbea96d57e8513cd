"""Decide what each data set in a folder is for."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from stratawise.arrays import Floats
from stratawise.errors import StratawiseError, listing
from stratawise.files.measurement_units import split_header
from stratawise.intake.boundary_choice import Outline, choose_boundary
from stratawise.intake.column_roles import ColumnRoles, MeasuredColumn, header_words
from stratawise.intake.covariate_offers import GroundLattice, RasterOffer
from stratawise.intake.data_sets import FolderContents, PointSet, ShapeSet
from stratawise.intake.georeferencing import place_all
from stratawise.intake.inventory import inventory
from stratawise.intake.questions import Interview
from stratawise.intake.raster_kinds import RasterKind
from stratawise.intake.scene import Scene
from stratawise.intake.tiling import join_tiles

# Columns of the frame and of the field files, whose names no variable may take.
_RESERVED = ("x", "y", "unit_id", "site_id", "status", "stratum", "role", "remarks", "geometry")
_LONGEST_NAME = 50
# Each target adds a map and a limit to meet, so further ones are offered as comments.
_MOST_TARGETS = 4
# A model of a few hundred points gains nothing from more, and each costs time.
_MOST_COVARIATES = 40
# A raster with data on less of the ground would be mostly made up, or would cut the study down.
_LEAST_COVER = 0.5
# Polygons that take less of the study's ground may be ponds or yards that are no part of it.
_MOST_EXCLUDED = 0.5
# Ground on which more of the prior's points lie was sampled on purpose.
_MOST_STRAY_POINTS = 3
# A table with this many places for each row has no profiles of several layers.
_LEAST_SHARE_OF_PLACES = 0.9
_PLAIN_DEPTH = re.compile(r"((sensor|probe|sample|sampling)_?)?depth(_(mm|cm|m|in|ft))?")


@dataclass
class Proposal:
    """The roles of a folder's data sets. The steps of `of` fill it in, one after the other."""

    scene: Scene
    interview: Interview
    prior: PointSet | None = None
    columns: ColumnRoles = field(default_factory=ColumnRoles)
    boundary: Outline | None = None
    exclusions: list[ShapeSet] = field(default_factory=list)
    # The raster that sets the grid comes first.
    offers: list[RasterOffer] = field(default_factory=list)
    # Every measured column by the name of its target, and the names of those that are chosen.
    targets: dict[str, MeasuredColumn] = field(default_factory=dict)
    chosen: list[str] = field(default_factory=list)
    lattice: GroundLattice = field(init=False)

    @classmethod
    def of(cls, folder: Path, interview: Interview) -> "Proposal":
        """Look at the files in a folder, and decide what they are for. Nothing is written."""
        if not folder.is_dir():
            raise StratawiseError("there is no such folder. Name that of your files.", folder)
        contents = inventory(folder)
        contents.rasters = join_tiles(contents.rasters)
        place_all(contents, interview)
        if not contents.rasters and all(shapes.area.is_empty for shapes in contents.shapes):
            raise _no_area(folder, contents)
        proposal = cls(Scene(contents), interview)
        proposal._choose_prior()
        proposal._choose_ground()
        proposal._look_at_rasters()
        proposal._choose_targets()
        proposal._choose_covariates()
        proposal._choose_exclusions()
        return proposal

    @property
    def contents(self) -> FolderContents:
        """The folder's data sets."""
        return self.scene.contents

    @property
    def covariates(self) -> list[RasterOffer]:
        """The rasters that the config uses."""
        return [offer for offer in self.offers if not offer.objection]

    @property
    def points(self) -> Floats:
        """The coordinates of the prior's rows, of which there may be none."""
        return self.scene.places(self.prior) if self.prior else np.empty((0, 2))

    def _choose_prior(self) -> None:
        """Choose among the tables with measurements: first by these, and then by their rows."""
        roles = {points: ColumnRoles.of(points) for points in self.contents.points}
        for points, columns in roles.items():
            if columns.measured:
                points.role = "left out: further points, which the config offers as the prior."
            else:
                reasons = _set_aside(columns) or "no column holds numbers"
                self.contents.leave_out(points, f"points without measurements ({reasons}).")

        def merit(points: PointSet) -> tuple[bool, int, int]:
            is_near = self.scene.footprint(self.scene.core).intersects(
                shapely.multipoints(np.nan_to_num(self.scene.places(points)))
            )
            return is_near, -roles[points].measured[0].rank, len(points.table)

        tables = sorted(self.contents.points, key=merit, reverse=True)
        if not tables:
            return
        self.prior = tables[0]
        if len(tables) > 1:
            options = [_describe_table(points, roles[points]) for points in tables]
            doubt = f"The prior was taken to be {options[0]}. The config offers other tables."
            question = "Which are the earlier measurements to plan from?"
            self.prior = tables[self.interview.choose(question, options, [0], doubt)[0]]
        self.prior.role = f"the prior, with {len(self.prior.table):,} rows"
        self.columns = roles[self.prior]

    def _choose_ground(self) -> None:
        """Choose the boundary, and lay the lattice over it or else over the rasters' ground."""
        self.boundary = choose_boundary(
            self.scene, self.points if self.prior else None, self.interview
        )
        ground = self.boundary.shape if self.boundary else self._ground_of_rasters()
        self.lattice = GroundLattice.over(ground, self.scene.crs)

    def _ground_of_rasters(self) -> Any:
        """Return the commonest footprint among the rasters that hold the most points."""
        footprints = [self.scene.footprint(raster) for raster in self.contents.rasters]
        counts = Counter(footprints)
        points = self.points

        def merit(footprint: Any) -> tuple[float, int, float]:
            held = shapely.intersects_xy(footprint, points).sum() / max(len(points), 1)
            return round(held, 1), counts[footprint], -footprint.area

        return max((footprint for footprint in footprints if not footprint.is_empty), key=merit)

    def _look_at_rasters(self) -> None:
        """Make an offer of each raster that has data on the ground, and is no copy of another."""
        self._leave_out_distant_rasters()
        for raster in self.contents.rasters:
            offer = RasterOffer.of(raster, self.lattice, self.points)
            fault = self._fault_of(offer)
            if fault:
                self.contents.leave_out(raster, fault)
            else:
                self.offers.append(offer)
        # The finer of two equally common sizes leads.
        counts = Counter(offer.pixel_area for offer in self.offers)
        self.offers.sort(key=lambda offer: (-counts[offer.pixel_area], offer.pixel_area))
        if not self.offers and not self.boundary:
            raise _no_area(self.contents.left_out[-1].files[0].parent, self.contents)

    def _leave_out_distant_rasters(self) -> None:
        """Leave out the rasters that miss the ground, and keep the doubt that this raises."""
        titles = []
        for raster in self.contents.rasters:
            if not self.scene.footprint(raster).intersects(self.lattice.ground):
                self.contents.leave_out(raster, "it lies elsewhere.")
                titles.append(raster.files[0].name)
        if titles:
            self.interview.doubts.append(
                f"Some rasters miss the study's ground: {listing(dict.fromkeys(titles), 3)}. "
                "If they should, check the picture and their coordinate systems."
            )

    def _fault_of(self, offer: RasterOffer) -> str | None:
        """Return why a raster is of no use at all, if it is not."""
        if not offer.cover:
            return "it has no data on the study's ground."
        for other in self.offers:
            names = sorted((one.raster.stem.lower() for one in (offer, other)), key=len)
            is_alike = np.array_equal(other.on_lattice, offer.on_lattice, equal_nan=True)
            if is_alike and names[0] in names[1]:
                return f"it is a copy of {other.raster.title}."
        return None

    def _choose_targets(self) -> None:
        """Name a target for each measured column, and choose among them."""
        columns = self.columns
        columns.set_aside_covariates({offer.raster.title: offer.at_points for offer in self.offers})
        for column in columns.measured:
            self.targets[_variable_name(split_header(column.header)[0], self.targets)] = column
        names = list(self.targets)
        usual = [name for name in names if self.targets[name].is_usual]
        self.chosen = (usual or names)[:_MOST_TARGETS]
        if len(names) > 1:
            doubt = (
                f"The targets were taken to be {listing(self.chosen)}, of {len(names)} measured "
                "columns. Keep in `targets` those that the survey is for."
            )
            options = [_describe_column(column) for column in columns.measured]
            guess = [names.index(name) for name in self.chosen]
            question = "Which of these is the survey for?"
            positions = self.interview.choose(question, options, guess, doubt, most=len(names))
            self.chosen = [names[position] for position in positions]
        self._note_readings()
        self._settle_depths()

    def _settle_depths(self) -> None:
        """Ask about a depth that varies from place to place, at which the reader would stop."""
        places = len(np.unique(self.points, axis=0))
        if self.prior is None or places < _LEAST_SHARE_OF_PLACES * len(self.points):
            return
        for name, column in self.targets.items():
            if name in self.chosen or not _PLAIN_DEPTH.fullmatch(name):
                continue
            doubt = (
                f'"{column.header}" was taken to have no bearing on the targets, as a sensor\'s '
                "depth has none. If it matters or is a target, remove `prior.irrelevant`."
            )
            question = f'May the rows be used together, whatever their "{column.header}"?'
            if self.interview.confirm(question, True, doubt):
                self.prior.settings.setdefault("irrelevant", []).append(column.header)

    def _note_readings(self) -> None:
        """Say which of the prior's columns are no targets, and keep the doubts about the others."""
        if self.prior is None:
            return
        columns = self.columns
        if columns.set_aside:
            self.prior.role += f". No targets: {_set_aside(columns)}"
        if columns.missing_codes:
            codes = listing(f"{code:.10g}" for code in columns.missing_codes)
            self.interview.doubts.append(
                f"{self.prior.title}: {codes} was taken to mean no value. If it is real, set "
                "`prior.missing: []`."
            )
        if columns.depth:
            top, bottom = columns.depth
            self.interview.doubts.append(
                f"{self.prior.title} has several layers, and the targets are for {top:g} to "
                f"{bottom:g} cm. For another layer, change their `depth`."
            )

    def _choose_covariates(self) -> None:
        """Name each raster's variable, and decide whether the config uses or only offers it."""
        names = list(self.targets)
        covers = [offer.cover for offer in self.offers]
        # With no boundary, the ground is where the typical raster has data.
        whole = 1 if self.boundary or not covers else float(np.median(covers))
        used = 0
        for offer in self.offers:
            stem = _variable_name(offer.raster.stem)
            offer.name = _variable_name(f"{stem}_map" if stem in self.targets else stem, names)
            names.append(offer.name)
            offer.objection = self._objection_to(offer, offer.cover / whole, used)
            used += not offer.objection
        if not used and not self.boundary:
            # Something must outline the study.
            self.offers[0].objection = ""
        for offer in self.offers:
            self._settle_raster(offer)

    def _objection_to(self, offer: RasterOffer, cover: float, used: int) -> str:
        """Return why a raster is only offered, or nothing. `used` rasters come before it."""
        words = header_words(offer.raster.stem)
        for name, column in self.targets.items():
            is_namesake = set(column.words) <= set(words)
            if is_namesake and name in self.chosen:
                return f"it may be a map of {name} from the prior, which would promise too much"
        if not offer.varies:
            return "it has a single value on the ground"
        if cover < _LEAST_COVER:
            return f"it has data on only {cover:.0%} of the ground"
        if used >= _MOST_COVARIATES:
            return f"{_MOST_COVARIATES} other rasters come first"
        return ""

    def _settle_raster(self, offer: RasterOffer) -> None:
        """Give a raster its role, and ask or keep any doubts about one that is used."""
        raster = offer.raster
        if offer.objection:
            raster.role = f"left out: {offer.objection}. The config offers it."
            return
        key = f"frame.covariates.{offer.name}"
        if not offer.kind.is_clear:
            taken = "classes" if offer.kind.has_classes else "amounts"
            doubt = f"{raster.title} was taken for {taken}. If not, change `{key}.categorical`."
            question = f"Do the whole numbers in {raster.title} stand for classes, not amounts?"
            offer.kind = RasterKind(self.interview.confirm(question, offer.kind.has_classes, doubt))
        raster.role = "a map of classes" if offer.kind.has_classes else "a covariate"
        if len(raster.files) > 1:
            raster.role += ", in tiles"
        if "nodata" in raster.settings:
            codes = listing(f"{code:.10g}" for code in raster.settings["nodata"])
            self.interview.doubts.append(
                f"{raster.title}: {codes} was taken to mean no data. If it is real, set "
                f"`{key}.nodata: []`."
            )

    def _choose_exclusions(self) -> None:
        """Give the shapes their roles, and ask about any that may be ground to leave out."""
        ground = self.lattice.ground
        for shapes in self.contents.shapes:
            if self.boundary and shapes in self.boundary.layers:
                shapes.role = "the boundary"
                continue
            kind = "lines" if shapes.area.is_empty else "polygons"
            shapes.role = f"left out: {kind}, whose possible uses the config offers."
            area = self.scene.area(shapes)
            share = (area & ground).area / ground.area
            was_sampled = shapely.intersects_xy(area, self.points).sum() > _MOST_STRAY_POINTS
            if was_sampled or not 0 < share < _MOST_EXCLUDED:
                continue
            facts = f"{shapes.title} covers {100 * share:.2g}% of the ground"
            doubt = f"{facts}. If that is no part of the study, name it in `frame.exclude`."
            if self.interview.confirm(f"{facts}. Leave that out of the study?", False, doubt):
                shapes.role = "ground to leave out"
                self.exclusions.append(shapes)


def _no_area(folder: Path, contents: FolderContents) -> StratawiseError:
    """Return the error that nothing shows the study's area, with what became of the files."""
    lines = [f"{path.name}: {reason}" for path, reason in contents.unread.items()]
    lines += [f"{data_set.title}: {data_set.role}" for data_set in contents.left_out]
    text = "holds no raster and no polygons that show the area. Add a boundary."
    return StratawiseError("\n  ".join([text, *lines]), folder)


def _set_aside(columns: ColumnRoles) -> str:
    """Return the columns of numbers that are no measurements, each with what it is."""
    return listing((f"{header} ({role})" for header, role in columns.set_aside.items()), most=12)


def _describe_table(points: PointSet, columns: ColumnRoles) -> str:
    """Return a table's name, its length and its first measurements."""
    headers = listing((column.header for column in columns.measured), most=4)
    return f"{points.title} ({len(points.table):,} rows of {headers})"


def _describe_column(column: MeasuredColumn) -> str:
    """Return a column's header, with the number and the range of its values."""
    values = column.values[np.isfinite(column.values)]
    return f"{column.header}: {len(values):,} values from {values.min():.4g} to {values.max():.4g}"


def _variable_name(text: str, taken: Collection[str] = ()) -> str:
    """Turn any text into a name that the config allows, and that is not among those taken."""
    unaccented = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    stem = (
        re.sub(r"\W+", "_", unaccented if re.search("[A-Za-z]", unaccented) else text)
        .lower()[:_LONGEST_NAME]
        .strip("_")
        or "variable"
    )
    if stem[0].isdigit():
        stem = f"v_{stem}"
    name = stem
    number = 1
    while name in taken or name in _RESERVED:
        number += 1
        name = f"{stem}_{number}"
    return name
