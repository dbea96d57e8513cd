"""A small picture of a proposal's boundary, rasters and points, in which a mistake shows."""

import io
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes

from stratawise.frame import crs as systems
from stratawise.frame.grid import Box, Grid
from stratawise.intake.covariate_offers import RasterOffer
from stratawise.intake.proposal import Proposal
from stratawise.report import style

# The sketch's size in characters, each of which is about twice as high as wide.
_SKETCH_COLUMNS = 56
_SKETCH_ROWS = 16
_CHARACTER_ASPECT = 2
_MOST_RASTERS_SHOWN = 11
# The view takes in this share of the points, so that one slip of the pen does not shrink it.
_SHARE_OF_POINTS_SHOWN = 0.98
# In square points: the dots share this area, within these bounds for a single dot.
_AREA_OF_ALL_DOTS = 700
_DOT_AREA_RANGE = (0.3, 9)


def _view(proposal: Proposal) -> Box:
    """Return the box that shows the ground and nearly all points, with a small margin."""
    corners = [np.reshape(proposal.lattice.ground.bounds, (2, 2))]
    if np.isfinite(proposal.points).any():
        tail = (1 - _SHARE_OF_POINTS_SHOWN) / 2
        corners.append(np.nanquantile(proposal.points, [tail, 1 - tail], axis=0, method="nearest"))
    left, bottom, right, top = box = systems.box_of(np.concatenate(corners))
    margin = systems.longer_side(box) / 30
    return left - margin, bottom - margin, right + margin, top + margin


def sketch(proposal: Proposal) -> str:
    """Return the picture in characters, for a terminal, with a line that explains them."""
    left, bottom, right, top = view = _view(proposal)
    height = max(
        (top - bottom) / _SKETCH_ROWS, _CHARACTER_ASPECT * (right - left) / _SKETCH_COLUMNS
    )
    grid = Grid.covering(view, (left, top), (height / _CHARACTER_ASPECT, height))
    characters = np.full((grid.rows, grid.columns), " ")
    meanings = {}

    def mark(xy: Any, character: str, meaning: str) -> None:
        """Put a character on each of these places, as far as they are in view."""
        xy = xy[((xy > view[:2]) & (xy < view[2:])).all(axis=1)]
        characters[grid.locate(xy[:, 0], xy[:, 1])] = character
        meanings[character] = meaning

    if proposal.covariates:
        lattice = proposal.lattice
        has_data = np.isfinite([offer.on_lattice for offer in proposal.covariates])
        mark(lattice.xy[has_data.all(axis=0)], ".", "all rasters")
        is_gap = lattice.is_on_ground & ~has_data.all(axis=0)
        if not proposal.boundary:
            is_gap &= has_data.mean(axis=0) >= 0.5
        mark(lattice.xy[is_gap], "?", "a gap in some")
    if proposal.boundary:
        outline = shapely.segmentize(proposal.boundary.shape, grid.cell_width / 2)
        mark(shapely.get_coordinates(outline), "#", "boundary")
    mark(proposal.points, "o", "points")
    key = [f"{sign} {meaning}" for sign, meaning in meanings.items() if sign in characters]
    rows = ["".join(row).rstrip() for row in characters]
    return "\n".join(f"  {line}" for line in [*rows, "   ".join(key)])


def picture(proposal: Proposal) -> bytes:
    """Return a PNG with a panel for the ground and the points, and one for each first raster."""
    offers = proposal.covariates[:_MOST_RASTERS_SHOWN]
    columns = min(max(1 + len(offers), 2), 4)
    figure, axes = style.panels(1 + len(offers), height=style.WIDTH / columns, columns=columns)
    hectares = float(f"{proposal.scene.hectares(proposal.lattice.ground):.3g}")
    ground = "Boundary" if proposal.boundary else "Rasters' box"
    axes[0].set_title(f"{ground}, {hectares:,.10g} ha")
    for axis, offer in zip(axes[1:], offers, strict=True):
        _draw_raster(axis, offer, proposal)
    for axis in axes:
        _draw_ground(axis, proposal)
    points = proposal.points
    dot_area = np.clip(_AREA_OF_ALL_DOTS / max(len(points), 1), *_DOT_AREA_RANGE)
    axes[0].scatter(points[:, 0], points[:, 1], s=dot_area, c=style.BLUE, linewidths=0)
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=130)
    return content.getvalue()


def _draw_raster(axis: Axes, offer: RasterOffer, proposal: Proposal) -> None:
    """Draw a raster's values around the ground, in colours that suit its kind."""
    left, bottom, right, top = proposal.lattice.grid.box
    image = proposal.lattice.image(offer.on_lattice)
    if offer.kind.has_classes:
        ranks = np.searchsorted(np.unique(image), image)
        image = np.where(np.isnan(image), np.nan, ranks)
    colours = "tab20" if offer.kind.has_classes else "viridis"
    axis.imshow(image, colours, extent=(left, right, bottom, top), interpolation="nearest")
    axis.set_title(f"{offer.name}, classes" if offer.kind.has_classes else offer.name)


def _draw_ground(axis: Axes, proposal: Proposal) -> None:
    """Draw the outline of the ground and of any exclusions, and set the view."""
    outlines = [(proposal.lattice.ground, "black" if proposal.boundary else style.LIGHT_GREY)]
    outlines += [(proposal.scene.area(shapes), style.RED) for shapes in proposal.exclusions]
    for shape, colour in outlines:
        for ring in shapely.get_rings(shapely.get_parts(shape)):
            axis.plot(*ring.xy, color=colour, linewidth=0.8)
    left, bottom, right, top = _view(proposal)
    axis.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    axis.set_axis_off()
