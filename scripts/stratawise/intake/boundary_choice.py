"""Find the polygons that outline the study."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from stratawise.arrays import Floats
from stratawise.intake.data_sets import ShapeSet
from stratawise.intake.questions import Interview
from stratawise.intake.scene import Scene

# The boundary holds this share of the points that the best polygons hold. A few may be astray.
_SHARE_OF_POINTS = 0.9
# A prior may reach far beyond the field, but polygons with less of it are no boundary.
_LEAST_SHARE_OF_POINTS = 0.1
# Rasters must reach this share of a boundary, or else it outlines a region around the study.
_LEAST_SHARE_ON_RASTERS = 0.5
# With no points, polygons that fill less of their own convex hull are scattered ponds or plots.
_LEAST_SHARE_OF_HULL = 0.2
# Outlines that differ by less than this share are the same, and fields that share less lie apart.
_SAME_GROUND = 0.02
# Names decide only between polygons that the points and the rasters do not tell apart.
_FOR = re.compile(r"(?i)bound|outline|border|perimet|field|farm|site|area|aoi|parcel|paddock|block")
_AGAINST = re.compile(
    r"(?i)exclu|road|build|water|pond|lake|title|soil|zone|strat|land_?use|geolog"
)


@dataclass(frozen=True)
class Outline:
    """Polygons that could be the boundary: one layer, or the fields in several files."""

    layers: list[ShapeSet]
    # In the scene's system.
    shape: Any
    # The share of the prior's points that it holds, or 0 if there is no prior.
    share: float

    @property
    def title(self) -> str:
        """What messages call it."""
        return " with ".join(layer.title for layer in self.layers)

    @property
    def name_score(self) -> int:
        """1 if its name speaks for a boundary, -1 if against, or else 0."""
        layer = self.layers[0]
        name = layer.settings.get("layer") or layer.files[0].stem
        return -1 if _AGAINST.search(name) else int(bool(_FOR.search(name)))

    @property
    def is_evident(self) -> bool:
        """Whether the points or its name leave little doubt that it is a boundary."""
        return self.share >= _SHARE_OF_POINTS or self.name_score > 0


def choose_boundary(scene: Scene, xy: Floats | None, interview: Interview) -> Outline | None:
    """Return the polygons that hold the prior's points at `xy`, or else the likeliest outline.

    Return None if the rasters outline the study better than any polygons.
    """
    outlines = [_outline([layer], scene, xy) for layer in scene.contents.shapes]
    outlines = [outline for outline in outlines if not outline.shape.is_empty]
    outlines += _fields_together(outlines, scene, xy)
    if not outlines:
        return None
    ranked = _ranked(outlines, scene, has_points=xy is not None)
    guess = ranked[0] if ranked else None
    if not scene.contents.rasters:
        guess = guess or max(outlines, key=lambda outline: outline.shape.area)
    rivals = [outline for outline in ranked[1:] if not _is_same_ground(outline, ranked[0])]
    is_only_choice = xy is None and len(outlines) == 1
    is_proven = guess is not None and (guess.is_evident or is_only_choice)
    if is_proven and not rivals:
        return guess
    return _ask(guess, outlines, scene, interview)


def _outline(layers: list[ShapeSet], scene: Scene, xy: Floats | None) -> Outline:
    """Return the outline of these layers together."""
    shape = shapely.union_all([scene.area(layer) for layer in layers])
    shapely.prepare(shape)
    if xy is None:
        return Outline(layers, shape, 0)
    located = xy[np.isfinite(xy).all(axis=1)]
    return Outline(layers, shape, float(shapely.intersects_xy(shape, located).mean()))


def _fields_together(outlines: list[Outline], scene: Scene, xy: Floats | None) -> list[Outline]:
    """Return the outline of the files that are fields side by side, if there are several.

    A field holds some of the points or, if there are none, has a field's name.
    """
    fields: list[Outline] = []
    for outline in sorted(outlines, key=lambda outline: outline.shape.area):
        is_field = outline.name_score > 0 if xy is None else outline.share > 0
        # One `layer` and one `crs` must serve all the files.
        is_alike = not fields or outline.layers[0].settings == fields[0].layers[0].settings
        shared = sum((outline.shape & other.shape).area / other.shape.area for other in fields)
        if is_field and is_alike and outline.name_score >= 0 and shared < _SAME_GROUND:
            fields.append(outline)
    if len(fields) < 2:
        return []
    layers = sorted((field.layers[0] for field in fields), key=lambda layer: layer.files)
    return [_outline(layers, scene, xy)]


def _ranked(outlines: list[Outline], scene: Scene, has_points: bool) -> list[Outline]:
    """Return the outlines that could be the boundary, the likeliest first."""
    if scene.contents.rasters:
        reach = shapely.union_all([scene.footprint(raster) for raster in scene.contents.rasters])
        outlines = [outline for outline in outlines if _lies_on(outline, reach)]
    # A pond or a zone may hold some points too, but not most.
    outlines = [outline for outline in outlines if outline.name_score >= 0 or outline.share > 0.5]
    best_share = max((outline.share for outline in outlines), default=0)
    if best_share >= _LEAST_SHARE_OF_POINTS:
        holding = [
            outline for outline in outlines if outline.share >= _SHARE_OF_POINTS * best_share
        ]
        return sorted(holding, key=_tightness)
    # Without points in it, a boundary must have the name of one, or else the form.
    possible = [outline for outline in outlines if outline.name_score > 0]
    if not possible and not has_points:
        possible = [outline for outline in outlines if _is_compact(outline)]
    widest = sorted(possible, key=lambda outline: -outline.shape.area)
    # A field is no rival of all fields together.
    return widest[:1] + [other for other in widest[1:] if other.layers[0] not in widest[0].layers]


def _tightness(outline: Outline) -> tuple[int, float, int]:
    """Return a key that sorts first the smallest outline, and of like ones the plainest."""
    features = sum(len(layer.features) for layer in outline.layers)
    return -outline.name_score, float(f"{outline.shape.area:.2g}"), features


def _lies_on(outline: Outline, reach: Any) -> bool:
    """Return whether enough of an outline lies where the rasters reach."""
    return bool((outline.shape & reach).area >= _LEAST_SHARE_ON_RASTERS * outline.shape.area)


def _is_compact(outline: Outline) -> bool:
    """Return whether polygons lie together as a study's area does."""
    return bool(outline.shape.area >= _LEAST_SHARE_OF_HULL * outline.shape.convex_hull.area)


def _is_same_ground(one: Outline, other: Outline) -> bool:
    """Return whether two outlines hardly differ, as a boundary and the soil map within it do."""
    return bool((one.shape ^ other.shape).area < _SAME_GROUND * other.shape.area)


def _ask(
    guess: Outline | None, outlines: list[Outline], scene: Scene, interview: Interview
) -> Outline | None:
    """Return the outline that the user chooses, or the guess."""
    choices: list[Outline | None] = [*outlines]
    options = [describe_outline(outline, scene) for outline in outlines]
    if scene.contents.rasters:
        choices.append(None)
        options.append("none of these: all ground that the rasters cover")
    if guess:
        doubt = f"The boundary was taken to be {describe_outline(guess, scene)}."
    else:
        doubt = "No polygons seem to be the boundary, so the study covers all the rasters' ground."
    position = next(number for number, choice in enumerate(choices) if choice is guess)
    (chosen,) = interview.choose(
        "Which is the boundary of the study?",
        options,
        [position],
        f"{doubt} If that is wrong, change `frame.boundary`.",
    )
    return choices[chosen]


def describe_outline(outline: Outline, scene: Scene) -> str:
    """Return an outline's name, its area and how much of the prior it holds."""
    hectares = float(f"{scene.hectares(outline.shape):.3g}")
    holding = f", with {outline.share:.0%} of the points" if outline.share else ""
    return f"{outline.title} ({hectares:,.10g} ha{holding})"
