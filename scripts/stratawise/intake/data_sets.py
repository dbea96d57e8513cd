"""The data sets that a folder may hold. One file can have several: layers, bands or sheets."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from stratawise.errors import listing
from stratawise.files.table import Table
from stratawise.frame.crs import PlacedFile
from stratawise.frame.grid import Box


@dataclass(eq=False, kw_only=True)
class DataSet:
    """What all data sets have. It is completed as more is learnt of it."""

    # Several files are tiles, or fields.
    files: list[Path]
    # The band, layer or sheet as messages call it, or nothing if it is the file's only one.
    part: str = ""
    # The settings beside `path` with which the config reads it.
    settings: dict[str, Any] = field(default_factory=dict)
    crs: str | None = None
    box: Box = (0, 0, 0, 0)
    # What it was taken for, or why it was left out.
    role: str = ""

    @property
    def title(self) -> str:
        """What messages call it."""
        name = self.files[0].name
        if len(self.files) > 1:
            name += f" and {len(self.files) - 1} more"
        return f"{name}, {self.part}" if self.part else name

    @property
    def place(self) -> PlacedFile:
        """Where it lies."""
        return PlacedFile(self.title, "", self.crs, self.box)

    def assume_crs(self, crs: str) -> None:
        """Take the data to be in a system that the file does not name."""
        self.crs = crs
        self.settings["crs"] = crs


@dataclass(eq=False, kw_only=True)
class RasterSet(DataSet):
    """One band of a raster, which may come in tiles."""

    # The words that its variable is named after.
    stem: str
    # The width and the height of a pixel, in the raster's own system.
    pixel: tuple[float, float]
    data_type: str
    # The lowest and the highest value of a sample, or None if that has no data.
    span: tuple[float, float] | None


@dataclass(eq=False, kw_only=True)
class ShapeSet(DataSet):
    """A layer of polygons or lines, or of points that measure nothing."""

    # The features that have a shape, as a GeoDataFrame.
    features: Any
    # All ground that they enclose as one shape, which may be empty.
    area: Any


@dataclass(eq=False, kw_only=True)
class PointSet(DataSet):
    """A table whose rows may have a place."""

    table: Table
    # Each row's coordinates in `crs`, or None until they are found.
    xy: Any = None


@dataclass
class FolderContents:
    """The data sets of a folder, and for each file that holds none, why not."""

    rasters: list[RasterSet] = field(default_factory=list)
    shapes: list[ShapeSet] = field(default_factory=list)
    points: list[PointSet] = field(default_factory=list)
    unread: dict[Path, str] = field(default_factory=dict)
    # Data sets that turned out to be of no use. Each one's role says why.
    left_out: list[DataSet] = field(default_factory=list)

    @property
    def usable(self) -> list[DataSet]:
        """The data sets that have not been left out."""
        return [*self.rasters, *self.shapes, *self.points]

    def leave_out(self, data_set: DataSet, reason: str) -> None:
        """Take a data set out of consideration."""
        data_set.role = f"left out: {reason}"
        self.rasters = [raster for raster in self.rasters if raster is not data_set]
        self.shapes = [shapes for shapes in self.shapes if shapes is not data_set]
        self.points = [points for points in self.points if points is not data_set]
        self.left_out.append(data_set)

    def roles(self, folder: Path) -> list[str]:
        """Return a line for each data set and each unread file, with what became of it.

        The bands or layers of one file share a line if their role is the same, as do unread files.
        """
        parts: dict[tuple[str, str], list[str]] = {}
        for data_set in (*self.usable, *self.left_out):
            files = listing((file.relative_to(folder).as_posix() for file in data_set.files), 3)
            parts.setdefault((files, data_set.role), []).append(data_set.part)
        unread: dict[str, list[str]] = {}
        for path, reason in self.unread.items():
            unread.setdefault(reason, []).append(path.relative_to(folder).as_posix())
        for reason, names in unread.items():
            parts[listing(names), f"left out: {reason}"] = []
        lines = []
        for (files, role), of_files in sorted(parts.items()):
            lines.append(f"{listing(filter(None, [files, *of_files]))}: {role}")
        return lines
