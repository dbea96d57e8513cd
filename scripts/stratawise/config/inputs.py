"""Settings that name the study's files: the frame and the prior."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import model_validator

from stratawise.config.section import (
    Condition,
    Count,
    FileName,
    Name,
    Names,
    NotNegative,
    OneOrMore,
    Positive,
    Section,
)

# The frame has these columns of its own accord, so no covariate may take their names.
_FRAME_COLUMNS = {"x", "y", "unit_id", "geometry"}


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


class Located(TableFormat):
    """A table whose rows have a place."""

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


class Prior(Located):
    """Earlier measurements."""

    short_form: ClassVar[str] = "path"
    path: FileName | None = None
    """A table or a vector layer with a column for each modelled target."""
    rounds: Annotated[list[Name], OneOrMore] = []
    """Finished rounds of this study whose results are prior data too."""
    covariates_from: Literal["rasters", "columns"] = "rasters"
    """Take the points' covariates from the frame, or from the file's own columns."""
    units_of: dict[str, str] = {}
    """The unit that the file has for a target or an analyte, whatever it says."""
    keep: Condition | None = None
    """Condition on the file's columns that its rows must meet, such as `year >= 2015`."""

    @model_validator(mode="after")
    def _check_has_data(self) -> Self:
        if not (self.path or self.rounds):
            raise ValueError("needs a `path` or `rounds`.")
        return self


class Shapes(Section):
    """A vector layer."""

    short_form: ClassVar[str] = "path"
    path: FileName
    """GeoPackage, Shapefile, File Geodatabase, GeoJSON, KML, GPX or DXF; also zipped."""
    layer: Names = []
    """Layer or layers, if the file has several; for a NetCDF file, the variable."""
    crs: str | None = None
    """Coordinate system, if the file names none or a wrong one."""


class Exclusion(Shapes):
    """Ground that is not part of the population."""

    buffer: NotNegative = 0
    """Distance in metres that is excluded around the shapes. Lines and points need one."""


class Covariate(Shapes):
    """A raster, or polygons with classes."""

    path: FileName
    """GeoTIFF, COG, VRT, NetCDF or ASCII grid; or a vector file, with `column`."""
    band: Count | None = None
    """Band of a stack."""
    column: str | None = None
    """Column that holds the class of each polygon."""
    categorical: bool = False
    """Whether the raster's numbers stand for classes."""
    resampling: Literal["nearest", "average", "bilinear", "circular"] | None = None
    """Default: `average` for a finer raster than the grid, else `bilinear`. `circular` is for
    directions in degrees, such as aspect. Classes are never averaged or interpolated."""
    nodata: Annotated[list[float], OneOrMore] | None = None
    """Further values that mean no data. `[]` says that values such as -9999 are real."""


class Frame(Section):
    """The population and its sampling units."""

    covariates: dict[str, Covariate] = {}
    """Variables by name. The first raster that is fine enough sets the grid. Ground needs a value
    in each.
    """
    boundary: Shapes | None = None
    """Outline of the population."""
    exclude: Annotated[list[Exclusion], OneOrMore] = []
    """Ground to leave out."""
    resolution: Positive | None = None
    """Cell size in metres. Default: that raster's, or about 20,000 cells in a boundary."""
    table: UnitTable | None = None
    """A list of units, instead of a grid."""
    domain: str | Covariate | None = None
    """Variable, raster or polygons whose classes each get their own strata and limits."""
    keep: Condition | None = None
    """Condition that units must meet, such as `REG <= 3`."""
    tile_cells: Count | None = None
    """Most grid cells per job. Default: a million, or a quarter of that with `nearest`."""

    @model_validator(mode="after")
    def _check_resolution_and_names(self) -> Self:
        if self.table and self.resolution:
            raise ValueError("`resolution` belongs to grids. Remove it, or remove `table`.")
        reserved = _FRAME_COLUMNS.intersection(self.covariates)
        if reserved:
            raise ValueError(f'the name "{min(reserved)}" is reserved. Rename that covariate.')
        return self
