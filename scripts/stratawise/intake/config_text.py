"""Write a proposal as the text of a config, with the other possible choices as comments."""

import json
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stratawise import limits
from stratawise.intake.column_roles import MeasuredColumn
from stratawise.intake.data_sets import DataSet, ShapeSet
from stratawise.intake.proposal import Proposal

# Balancing on the covariates too saved sites, but has been measured only up to so many.
_MOST_BALANCED = 6
_CV = 0.05
# A mean near zero has no useful CV. The limit is then this share of the standard deviation.
_ERROR_PER_DEVIATION = 0.15
_SITES_WITHOUT_A_PRIOR = 30
# More neighbours hardly change a kriged value.
_NEAREST_POINTS = 30
_BUFFER_OF_LINES = 5
# A column with more classes would make too many domains to offer.
_MOST_DOMAINS = 20
# Words that YAML would read as something other than text.
_KEYWORDS = ("true", "false", "null")
_CODE = re.compile(r"\w+:\w+")


@dataclass(frozen=True)
class ConfigWriter:
    """Writes the config of a study called `name`. `path_of` gives a file's path within it."""

    proposal: Proposal
    name: str
    path_of: Callable[[Path], Path]

    def text(self) -> str:
        """Return the whole config."""
        lines = [
            "# Paths start at the study's folder. Lines behind a # are options; remove the # to "
            "use one.",
            "",
            "study:",
            f"  name: {_yaml(self.name)}",
            *([f"  crs: {_yaml(self._study_crs)}"] if self._study_crs else []),
            "  seed: 1",
            "",
            "frame:",
            *self._covariates(),
            *self._shapes(),
            *self._domains(),
            "",
            *self._priors(),
            *self._targets(),
            "",
            *(self._design_with_prior() if self.proposal.chosen else self._design_without_prior()),
        ]
        return "\n".join(lines) + "\n"

    @cached_property
    def _study_crs(self) -> str | None:
        """A system that files are taken to be in and that has no code, so as to write it once."""
        assumed = [data_set.settings.get("crs") for data_set in self.proposal.contents.usable]
        return next((crs for crs in assumed if crs and not _CODE.fullmatch(crs)), None)

    def _source(self, files: list[Path], settings: Mapping[str, Any]) -> str:
        """Return the YAML that names some files, with the settings that they are read by."""
        paths = [self.path_of(file).as_posix() for file in files]
        path = paths[0] if len(paths) == 1 else paths
        settings = dict(settings)
        if settings.get("crs") == self._study_crs:
            settings.pop("crs", None)
        return _yaml({"path": path, **settings} if settings else path)

    def _of(self, data_set: DataSet, **settings: Any) -> str:
        """Return the YAML that names a data set, with further settings."""
        return self._source(data_set.files, data_set.settings | settings)

    def _covariates(self) -> Iterator[str]:
        """Yield a line for each raster."""
        if self.proposal.offers:
            yield "  covariates:"
        # Within a boundary, a gap in a raster is no reason to give up its ground.
        gaps = {"gaps": "fill"} if self.proposal.boundary else {}
        for offer in self.proposal.offers:
            line = f"{offer.name}: {self._source(offer.raster.files, offer.settings | gaps)}"
            yield f"    # {line}  # {offer.objection}" if offer.objection else f"    {line}"

    def _shapes(self) -> Iterator[str]:
        """Yield the boundary and the exclusions, and the possible uses of all other shapes."""
        proposal = self.proposal
        outline = proposal.boundary.layers if proposal.boundary else []
        if outline:
            files = [layer.files[0] for layer in outline]
            yield f"  boundary: {self._source(files, outline[0].settings)}"
        others = [shapes for shapes in proposal.contents.shapes if shapes not in outline]
        if others:
            yield "  exclude:"
        for shapes in others:
            buffer = {"buffer": _BUFFER_OF_LINES} if shapes.area.is_empty else {}
            sign = "" if shapes in proposal.exclusions else "# "
            yield f"    {sign}- {self._of(shapes, **buffer)}"
        for shapes in others:
            if not shapes.area.is_empty:
                yield f"  # boundary: {self._of(shapes)}"

    def _domains(self) -> Iterator[str]:
        """Yield an offer of domains for each layer whose polygons have a few classes."""
        for shapes in self.proposal.contents.shapes:
            column = _class_column(shapes)
            if column:
                yield f"  # domain: {self._of(shapes, column=column)}"

    def _priors(self) -> Iterator[str]:
        """Yield the prior, and offer the other tables."""
        proposal = self.proposal
        for points in proposal.contents.points:
            if points is proposal.prior:
                codes = proposal.columns.missing_codes
                yield f"prior: {self._of(points, **{'missing': codes} if codes else {})}"
            else:
                yield f"# prior: {self._of(points)}"
        if proposal.contents.points:
            yield ""

    def _targets(self) -> Iterator[str]:
        """Yield a target for each measured column, as a comment unless it is chosen."""
        yield (
            f"targets:  # keep those that the survey is for; a cv of {_CV} is a standard error of "
            f"{_CV:.0%} of the mean"
        )
        if not self.proposal.targets:
            yield "  result: {}  # name what is to be measured"
        for name, column in self.proposal.targets.items():
            settings = {
                "column": column.header if column.header != name else None,
                "unit": column.unit,
                "depth": self.proposal.columns.depth,
                **_model(column),
                "precision": _precision(column),
            }
            given = {key: value for key, value in settings.items() if value}
            sign = "" if name in self.proposal.chosen else "# "
            yield f"  {sign}{_yaml(name)}: {_yaml(given)}"

    def _design_with_prior(self) -> Iterator[str]:
        """Yield the choices for a design that has a model."""
        yield "selection:"
        yield "  method: balanced"
        covariates = [offer.name for offer in self.proposal.covariates]
        if 0 < len(covariates) <= _MOST_BALANCED:
            variables = _yaml([*self.proposal.chosen, *covariates])
            # Only offered, since the first thing that users do is to remove targets.
            yield f"  # balance: {variables}  # may save a few more sites"
        yield (
            "# allocation: {waves: 2}  # meet the limits nine times in ten, with a second visit if "
            "need be"
        )

    def _design_without_prior(self) -> Iterator[str]:
        """Yield the choices for a design that has only covariates, or only a boundary."""
        yield "# With no earlier measurements, the number of sites is yours to choose."
        yield f"allocation: {{n: {_SITES_WITHOUT_A_PRIOR}}}"
        varying = [offer.name for offer in self.proposal.covariates if offer.varies]
        if not varying:
            yield "strata: {method: geographic}"
            return
        yield f"strata: {{method: kmeans, by: {_yaml(varying)}}}"
        yield f"selection: {{method: balanced, balance: {_yaml(varying[:_MOST_BALANCED])}}}"


def _model(column: MeasuredColumn) -> dict[str, Any]:
    """Return the settings of a target's model.

    Points as dense as a sensor's leave little to covariates, and a learnt model takes many minutes.
    """
    is_dense = np.isfinite(column.values).sum() > limits.GLOBAL_KRIGING_POINTS
    return {"nearest": _NEAREST_POINTS} if is_dense else {"model": "auto"}


def _precision(column: MeasuredColumn) -> dict[str, float]:
    """Return a limit to start from: relative to the mean, unless values lie on both sides of 0."""
    deviation = np.nanstd(column.values)
    if np.nanmin(column.values) >= 0 or np.nanmean(column.values) > deviation:
        return {"cv": _CV}
    return {"se": float(f"{_ERROR_PER_DEVIATION * deviation:.1g}")}


def _class_column(shapes: ShapeSet) -> str | None:
    """Return the first column of text that sorts a layer's polygons into a few classes."""
    if shapes.area.is_empty or shapes.files[0].suffix.lower() == ".dxf":
        return None
    for name, cells in shapes.features.drop(columns="geometry").items():
        if pd.api.types.is_string_dtype(cells) and 1 < cells.nunique() <= _MOST_DOMAINS:
            return str(name)
    return None


def _yaml(value: Any) -> str:
    """Return a value as YAML on one line. A text is in quotes unless it is safe without them."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_yaml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_yaml, value)) + "]"
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return str(int(value))
    is_word_or_path = isinstance(value, str) and re.fullmatch(r"[A-Za-z_][\w./]*", value, re.ASCII)
    if is_word_or_path and value.lower() not in _KEYWORDS:
        return str(value)
    return json.dumps(value, ensure_ascii=False)
