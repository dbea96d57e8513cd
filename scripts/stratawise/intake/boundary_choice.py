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
from stratawise.significant_digits import two_digits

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
    has_prior: bool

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
        """Whether the points, or without any its name, leave little doubt that it is a boundary."""
        if not self.has_prior:
            return self.name_score > 0
        return self.share >= _SHARE_OF_POINTS


def choose_boundary(scene: Scene, xy: Floats | None, interview: Interview) -> Outline | None:
    """Return the polygons that hold the prior's points at `xy`, or else the likeliest outline.

    Return None if the rasters outline the study better than any polygons.
    """
    outlines = _possible_outlines(scene, xy)
    if not outlines:
        return None
    ranked = _ranked(outlines, scene, has_points=xy is not None)
    if not ranked:
        # Without rasters, the study needs a boundary.
        widest = max(outlines, key=lambda outline: outline.shape.area)
        return _ask(None if scene.contents.rasters else widest, outlines, scene, interview)
    guess, *others = ranked
    has_rivals = not all(_is_same_ground(other, guess) for other in others)
    is_only_choice = xy is None and len(outlines) == 1
    if is_only_choice or (guess.is_evident and not has_rivals):
        return guess
    return _ask(guess, outlines, scene, interview)


def _possible_outlines(scene: Scene, xy: Floats | None) -> list[Outline]:
    """Return the outline of each layer that encloses ground, and that of any fields together."""
    outlines = [_outline([layer], scene, xy) for layer in scene.contents.shapes]
    outlines = [outline for outline in outlines if not outline.shape.is_empty]
    return outlines + _fields_together(outlines, scene, xy)


def _outline(layers: list[ShapeSet], scene: Scene, xy: Floats | None) -> Outline:
    """Return the outline of these layers together."""
    shape = shapely.union_all([scene.area(layer) for layer in layers])
    shapely.prepare(shape)
    if xy is None:
        return Outline(layers, shape, share=0, has_prior=False)
    located = xy[np.isfinite(xy).all(axis=1)]
    share = float(shapely.intersects_xy(shape, located).mean())
    return Outline(layers, shape, share, has_prior=True)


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
    return _holding_the_points(outlines) or _by_name_or_form(outlines, has_points)


def _holding_the_points(outlines: list[Outline]) -> list[Outline]:
    """Return the outlines that hold about as many of the points as any does, the tightest first."""
    # A pond or a zone may hold some points too, but not most.
    outlines = [outline for outline in outlines if outline.name_score >= 0 or outline.share > 0.5]
    best_share = max((outline.share for outline in outlines), default=0)
    least_share = max(_SHARE_OF_POINTS * best_share, _LEAST_SHARE_OF_POINTS)
    return sorted((outline for outline in outlines if outline.share >= least_share), key=_tightness)


def _by_name_or_form(outlines: list[Outline], has_points: bool) -> list[Outline]:
    """Return the outlines that are named as a boundary or else look like one, the widest first."""
    possible = [outline for outline in outlines if outline.name_score > 0]
    if not possible and not has_points:
        possible = [outline for outline in outlines if outline.name_score == 0]
        possible = list(filter(_is_compact, possible))
    widest = sorted(possible, key=lambda outline: -outline.shape.area)
    # A field is no rival of all fields together.
    return widest[:1] + [other for other in widest[1:] if other.layers[0] not in widest[0].layers]


def _tightness(outline: Outline) -> tuple[int, float, int]:
    """Return a key that sorts first the smallest outline, and of like ones the plainest."""
    features = sum(len(layer.features) for layer in outline.layers)
    return -outline.name_score, two_digits(outline.shape.area), features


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
