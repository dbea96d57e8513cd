"""Settings that name the study's files: the frame and the prior."""

import re
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import StrictStr, field_validator, model_validator

from stratawise.config.derivation import Depths
from stratawise.config.section import (
    Condition,
    Count,
    FileName,
    FileNames,
    Name,
    Names,
    NotNegative,
    Number,
    OneOrMore,
    Positive,
    Section,
)
from stratawise.errors import listing

# The frame has these columns of its own accord, so no covariate may take their names.
_FRAME_COLUMNS = {"x", "y", "unit_id", "geometry"}
# A raster may have hundreds of tiles, and a message needs only enough to know them by.
_MOST_FILES_NAMED = 3
# What tells the name of a file from that of a variable. A list's headers may hold a slash too.
_FILE_NAME = re.compile(r"(?i).*[/\\].*\.[a-z]\w*|.*\.(tiff?|vrt|asc|img|nc|jp2|gpkg|shp|geojson)")


class TableFormat(Section):
    """How a table is written, where the file itself leaves doubt."""

    sheet: str | None = None
    """Sheet of a workbook, or layer of a vector file. Default: the one with the wanted columns."""
    encoding: str | None = None
    """Encoding of a text file, such as `cp1250`. Default: detected."""
    decimal: Literal[".", ","] | None = None
    """Decimal mark. Default: detected."""
    missing: Annotated[list[str], OneOrMore] | None = None
    """Further codes for a missing value, such as `[-9999]`. `[]` says such numbers are real."""
    replace: dict[str, str] = {}
    """Cells to be read as other text, such as `{trace: "<0.1", S0O7: S007}`."""


class ResultFormat(TableFormat):
    """How a table of results is read, be it the prior or a lab's file."""

    columns: dict[str, str] = {}
    """Your header for `site_id`, `status`, `sampled_on`, `analyte`, `value`, `unit` and others."""
    analytes: dict[str, Names] = {}
    """For each target or analyte, the lab's names for it: `{zinc: Zn}`."""
    keep: Condition | None = None
    """Condition that rows must meet, in the files that have its columns: `fraction == "total"`."""
    irrelevant: Names = []
    """Columns that have no bearing on the results, whatever they seem to hold."""
    qualifiers: dict[str, Literal["detected", "non_detect", "above_range", "rejected"]] = {}
    """The lab's own flags and remarks, and `hidden` or `struck` cells: `{B: detected}`."""
    sample_types: dict[str, Literal["routine", "qc"]] = {}
    """The lab's own types of sample: `{Peat: routine, IRM: qc}`."""
    qc: Names = []
    """Patterns of further ids that are quality control samples, such as `REF-*`."""
    units: dict[str, str] = {}
    """Spellings that mean the same unit: `{mg/kg MT105: mg/kg}`."""
    units_of: dict[str, str] = {}
    """The unit that the file has for a target or an analyte, whatever it says."""
    depth: Depths | None = None
    """Top and bottom in centimetres, for results that state none."""
    depth_unit: Literal["cm", "mm", "m", "in", "ft"] | None = None
    """The unit of the file's depths, where it states none. Default: centimetres."""
    basis: Literal["dry", "wet"] | None = None
    """Whether the results are by dry or by wet weight, whatever the file says."""
    fill_down: bool = False
    """Whether every row without an id belongs to the sample above it."""
    negatives: Literal["non_detect", "real"] | None = None
    """What a negative concentration is. Default: stop and ask."""
    above_range: Literal["limit"] | None = None
    """`limit` counts a result such as `>400` as 400. Default: stop and ask."""


class Located(TableFormat):
    """Where the rows of a table lie."""

    x: str | None = None
    """Column of eastings or longitudes. Default: `x`, or a vector layer's geometry."""
    y: str | None = None
    """Column of northings or latitudes. Default: `y`, or a vector layer's geometry."""
    id: str | None = None
    """Column that names each unit. Default: its row number."""
    crs: str | None = None
    """Coordinate system of this file. Default: the file's own, or else the study's."""


class UnitTable(Located):
    """A list of units: a table or a vector layer whose columns are the variables."""

    short_form: ClassVar[str] = "path"
    path: FileName
    """The file."""
    categorical: Names = []
    """Columns whose numbers stand for classes."""


class PriorFile(ResultFormat, Located):
    """How one of the prior's files is read."""


class Prior(PriorFile):
    """Earlier measurements. They guide the design, and are no part of the estimate."""

    short_form: ClassVar[str] = "path"
    short_list: ClassVar[bool] = True
    path: FileNames | None = None
    """A table or a vector layer of results, read as a lab's file is. A list, a pattern or a zip
    joins several."""
    rounds: Annotated[list[Name], OneOrMore] = []
    """Finished rounds of this study whose results are prior data too."""
    covariates_from: Literal["rasters", "columns"] = "rasters"
    """Take the points' covariates from the frame, or from the file's own columns."""
    files: dict[str, PriorFile] = {}
    """Further settings for the files whose names match a pattern, such as `lab2*.csv`."""
    detection_limits: dict[str, Positive] = {}
    """For each target or analyte, the limit that a bare `ND` stands for."""
    confirmed: Names = []
    """Targets or analytes whose surprising values are real."""

    @property
    def paths(self) -> list[str]:
        """The paths, be there none, one or several."""
        return [self.path] if isinstance(self.path, str) else self.path or []

    @model_validator(mode="after")
    def _check_has_data(self) -> Self:
        if not (self.path or self.rounds):
            raise ValueError("needs a `path` or `rounds`.")
        return self


class Shapes(Section):
    """Which file holds a boundary, an exclusion or a covariate."""

    short_form: ClassVar[str] = "path"
    short_list: ClassVar[bool] = True
    path: FileNames
    """GeoPackage, Shapefile, File Geodatabase, GeoJSON, KML, GPX or DXF; also zipped. A list or a
    pattern, such as `data/field_*.shp`, joins several files."""
    layer: Names = []
    """Layer or layers, if the file has several; for a NetCDF file, the variable."""
    crs: str | None = None
    """Coordinate system, if the file names none or a wrong one."""

    @property
    def files(self) -> list[str]:
        """The paths, be there one or several."""
        return [self.path] if isinstance(self.path, str) else self.path

    @property
    def origin(self) -> str:
        """What messages call the file, or the files together."""
        return listing(self.files, most=_MOST_FILES_NAMED)


class Boundary(Shapes):
    """The outline of the population."""

    buffer: Number = 0
    """A negative distance in metres: `-10` leaves out a headland of 10 m along the outline."""

    @field_validator("buffer")
    @classmethod
    def _check_points_inwards(cls, buffer: float) -> float:
        if buffer > 0:
            raise ValueError(
                f"would add ground beyond the boundary. To leave out a headland, write {-buffer:g}."
            )
        return buffer


class Exclusion(Shapes):
    """Ground that is not part of the population."""

    buffer: NotNegative | None = None
    """Distance in metres that is excluded around the shapes. Lines and points need one; with `0`
    those beside polygons are passed over."""
    closed_lines: Literal["outlines", "lines"] | None = None
    """With a buffer: whether what a closed line encloses is excluded too, as for a pond, or only
    the strip along it, as for a ring road. Default: `outlines`, with a warning."""


class Covariate(Shapes):
    """A raster, or polygons with classes or numbers."""

    path: FileNames
    """Any raster that GDAL reads; or a vector file, with `column`. A list or a pattern, such as
    `data/dem_*.tif`, joins tiles."""
    band: Count | StrictStr | None = None
    """Band of a stack, by its number or its name."""
    column: str | None = None
    """Column that holds the class or the number of each polygon."""
    categorical: bool | None = None
    """Whether the numbers stand for classes. Default: a raster's do not, and those of polygons do
    if they are all whole."""
    resampling: Literal["nearest", "average", "bilinear", "circular"] | None = None
    """Default: `average` for a finer raster than the grid, else `bilinear`. `circular` is for
    directions in degrees, such as aspect. Classes are never averaged or interpolated."""
    nodata: Annotated[list[float], OneOrMore] | None = None
    """Further values that mean no data. `[]` says that values such as -9999 are real."""
    gaps: Literal["exclude", "fill"] = "exclude"
    """Ground without a value is left out of the population, or takes the nearest value."""


class Frame(Section):
    """The ground, or the list of units, that the answer is about: the population."""

    covariates: dict[str, Covariate] = {}
    """Maps that cover the ground, such as elevation. The first raster that is fine enough sets the
    grid. Ground needs a value in each, unless its `gaps` are filled.
    """
    boundary: Boundary | None = None
    """Outline of the population."""
    exclude: Annotated[list[Exclusion], OneOrMore] = []
    """Ground to leave out."""
    resolution: Positive | None = None
    """Cell size in metres. Default: that of the rasters, or with none about 20,000 cells."""
    table: UnitTable | None = None
    """A list of units, instead of a grid."""
    domain: str | Covariate | None = None
    """Variable, raster or polygons whose classes each get their own strata and limits."""
    keep: Condition | None = None
    """Condition that units must meet, such as `REG <= 3`."""
    tile_cells: Count | None = None
    """Most grid cells in one job. Default: a million, or a quarter of that with `nearest`."""

    @model_validator(mode="before")
    @classmethod
    def _expand_domain(cls, value: Any) -> Any:
        """Take a domain that is written as the name of a file for the path of a layer."""
        domain = value.get("domain") if isinstance(value, dict) else None
        if not isinstance(domain, str) or not _FILE_NAME.fullmatch(domain):
            return value
        covariates = value.get("covariates")
        if isinstance(covariates, dict) and domain in covariates:
            return value
        return value | {"domain": {"path": domain}}

    @model_validator(mode="after")
    def _check_resolution_and_names(self) -> Self:
        if self.table and self.resolution:
            raise ValueError("`resolution` belongs to grids. Remove it, or remove `table`.")
        reserved = _FRAME_COLUMNS.intersection(self.covariates)
        if reserved:
            raise ValueError(f'the name "{min(reserved)}" is reserved. Rename that covariate.')
        return self
