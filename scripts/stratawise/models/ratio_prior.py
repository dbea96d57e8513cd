"""The prior of a ratio of two totals, as values of a single variable that a model can map."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from stratawise.config.stages import FitSettings
from stratawise.config.targets import Target
from stratawise.errors import StratawiseError
from stratawise.files.conversion import factor
from stratawise.frame.stored import StoredFrame
from stratawise.measurements.ratio_units import RatioUnits
from stratawise.models.prior import FinishedRound, PriorPoints, read_prior
from stratawise.records.analyte_reading import AnalyteReading


def read_ratio_prior(
    settings: FitSettings, frame: StoredFrame, rounds: Sequence[FinishedRound], variables: list[str]
) -> PriorPoints:
    """Return the points that have both parts of a ratio R, with R + (y - R x) / mean of x.

    The mean of these values has the error that the ratio has, so a design for it suits the ratio.
    """
    assert settings.target.ratio is not None
    top, bottom = (
        read_prior(_settings_of_part(settings, name), frame, rounds, variables)
        for name in settings.target.ratio
    )
    divisor_rows = pd.Index(bottom.locations).get_indexer(top.locations)
    has_divisor = divisor_rows >= 0
    scale = _scale(settings, top.readings + bottom.readings, rounds)
    numerators = scale * top.values[has_divisor]
    divisors = bottom.values[divisor_rows[has_divisor]]
    if not divisors.sum() > 0 or divisors.min() < 0:
        raise StratawiseError(
            f"the prior's values of {settings.target.ratio[1]} must add up to more than zero, and "
            "none may be negative. Check that column.",
            key=f"{settings.key}.ratio",
        )
    ratio = numerators.sum() / divisors.sum()
    left_out = {point["place"]: point for point in (*bottom.left_out, *top.left_out)}
    return replace(
        top,
        table=top.table[has_divisor],
        values=np.asarray(ratio + (numerators - ratio * divisors) / divisors.mean()),
        unit_rows=None if top.unit_rows is None else top.unit_rows[has_divisor],
        locations=list(compress(top.locations, has_divisor)),
        readings=top.readings + bottom.readings,
        left_out=list(left_out.values()),
        notes=list(dict.fromkeys(top.notes + bottom.notes)),
    )


def _scale(
    settings: FitSettings, in_files: list[AnalyteReading], rounds: Sequence[FinishedRound]
) -> float:
    """Return the factor into the ratio's unit. Stop if the sources have a part in several units."""
    readings = list(in_files)
    for earlier in rounds:
        readings += [AnalyteReading(**each) for each in earlier.summary.get("readings", [])]
    for part in settings.target.companions:
        units = [each.unit for each in readings if each.analyte == part and each.unit]
        other = next((unit for unit in units if factor(unit, units[0]) != 1), None)
        if other:
            raise StratawiseError(
                f"the prior has {part} both in {units[0]} and in {other}. Keep only the rounds "
                "and files that have it in one unit.",
                key="prior.rounds",
            )
    return RatioUnits.of(settings.target, settings.measured, readings).factor or 1.0


def _settings_of_part(settings: FitSettings, name: str) -> FitSettings:
    """Return the settings that read the numerator or the divisor as if it were the target."""
    part = Target(**dict(settings.measured[name]))
    return settings.model_copy(update={"name": name, "target": part})
