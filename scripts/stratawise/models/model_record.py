"""The outline of a fitted model's record, `results/map/TARGET_model.json`.

It is one flat JSON object: the keys that the model saves, then a `FitReport`, then a `ModelOrigin`.
"""

from typing import Any, NotRequired, TypedDict

from stratawise.arrays import Floats
from stratawise.models.interface import Model


class LeftOutPoint(TypedDict):
    """A prior point that the model does not use: where it is written down, and why not."""

    place: str
    reason: str


class CoverageRecord(TypedDict):
    """The prior's coordinates, and the distance from them beyond which ground counts as far."""

    distance: float
    points: Floats


class FitReport(TypedDict):
    """What the fit found out. A proxy with given parameters has only the first two keys."""

    warnings: list[str]
    left_out: list[LeftOutPoint]
    # What was read from the prior's files, each as an `AnalyteReading`.
    readings: NotRequired[list[dict[str, Any]]]
    # The model's checks, which differ with its kind.
    diagnostics: NotRequired[dict[str, Any]]
    # The prior's smallest value.
    least_value: NotRequired[float]
    # How the prior covers the frame. A proxy has none.
    reach: NotRequired[CoverageRecord]


class ModelOrigin(TypedDict):
    """The target's name, the digest of the model's inputs, and that of the frame's inputs."""

    target: str
    stamp: str
    frame: str


def model_record(model: Model, report: FitReport, origin: ModelOrigin) -> dict[str, Any]:
    """Return the record of a fitted model, ready to be written as JSON."""
    return {**model.save(), **report, **origin}
