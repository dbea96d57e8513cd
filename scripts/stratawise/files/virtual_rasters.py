"""GDAL's virtual rasters, by which cells are masked, converted and joined as they are read.

GDAL opens the XML of a virtual raster as it would a file's name, so one can be another's source.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from xml.sax.saxutils import escape

from affine import Affine

# GDAL warps only between named systems; plain local coordinates borrow this one on both sides.
STAND_IN_CRS = "EPSG:3857"
_HEED_MASK = "<UseMaskBand>true</UseMaskBand>"
# In cells. A tile's edge that is this near to a line of the mosaic lies on it, but for rounding.
_ON_A_LINE = 1e-3


@dataclass(frozen=True)
class VirtualRaster:
    """One band of floats with NaN for no data. `shape` is its rows and columns."""

    transform: Affine
    shape: tuple[int, int]
    crs: str | None
    # The XML within the band, which says where the values come from.
    content: str = ""
    data_type: str = "Float64"

    @property
    def xml(self) -> str:
        """The text that GDAL opens."""
        height, width = self.shape
        transform = ", ".join(map(repr, self.transform.to_gdal()))
        return (
            f'<VRTDataset rasterXSize="{width}" rasterYSize="{height}">'
            f"<SRS>{escape(self.crs or STAND_IN_CRS)}</SRS><GeoTransform>{transform}</GeoTransform>"
            f'<VRTRasterBand dataType="{self.data_type}" band="1"><NoDataValue>nan</NoDataValue>'
            f"{self.content}</VRTRasterBand></VRTDataset>"
        )

    def of_band(self, name: str, band: int) -> "VirtualRaster":
        """Return a band of what GDAL knows by `name`, without the cells that its own mask hides."""
        return replace(self, content=_source(name, band, _HEED_MASK))

    def then(self, step: str) -> "VirtualRaster":
        """Return the raster that one step makes of this. A step is XML for a ComplexSource."""
        return replace(self, content=_source(self.xml, 1, step))

    def hidden_by(self, name: str, alpha_band: int) -> "VirtualRaster":
        """Return this raster without the cells in which a band of `name` is zero."""
        # The least opacity counts in full, be it a byte or a fraction.
        opacity = _source(name, alpha_band, "<LUT>0:0,1e-30:255</LUT>")
        mask = f'<MaskBand><VRTRasterBand dataType="Byte">{opacity}</VRTRasterBand></MaskBand>'
        return replace(self, content=self.content + mask).then(_HEED_MASK)

    def of_tiles(self, tiles: Sequence["VirtualRaster"]) -> "VirtualRaster":
        """Return the tiles on this grid. Where several have a value, the first counts."""
        # GDAL paints each source over those before it.
        sources = [
            _source(tile.xml, 1, f"<NODATA>nan</NODATA>{self._placement(tile)}")
            for tile in reversed(tiles)
        ]
        return replace(self, content="".join(sources))

    def _placement(self, tile: "VirtualRaster") -> str:
        """Return the XML that puts a tile with north at the top in its place on this grid."""
        height, width = tile.shape
        to_cells = ~self.transform @ tile.transform
        left, top = map(_snapped, to_cells @ (0, 0))
        right, bottom = map(_snapped, to_cells @ (width, height))
        return (
            f'<SrcRect xOff="0" yOff="0" xSize="{width}" ySize="{height}"/>'
            f'<DstRect xOff="{left}" yOff="{top}" xSize="{right - left}" ySize="{bottom - top}"/>'
        )


def _source(name: str, band: int, step: str) -> str:
    """Return the XML that takes a band of what GDAL knows by `name` through one step."""
    return (
        f"<ComplexSource><SourceFilename>{escape(name)}</SourceFilename>"
        f"<SourceBand>{band}</SourceBand>{step}</ComplexSource>"
    )


def _snapped(position: float) -> float:
    """Return a position in cells as a whole number, if it differs from one only by rounding."""
    return round(position) if abs(position - round(position)) < _ON_A_LINE else position
