"""The class that a map under test gives each unit, by its number among a target's classes."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from stratawise.arrays import Ints
from stratawise.config.derivation import Measured
from stratawise.errors import StratawiseError, listing, suggest
from stratawise.frame.stored import StoredFrame
from stratawise.frame.variables import MAPPED_CLASS, as_classes, variable

# A legend seldom has more classes.
_MOST_CODES_LISTED = 20


def mapped_classes(values: pd.Series, name: str, target: Measured, frame: StoredFrame) -> Ints:
    """Return the position in the target's labels of each of its map's values.

    A value stands for the class that the config gives it, or that it or its legend names. The order
    of the classes is never taken for their codes.
    """
    assert target.map is not None
    legend = frame.facts.class_names.get(target.map, {})
    codes = as_classes(values)
    positions = []
    for code in codes.categories:
        label = target.label_of(code) or target.label_of(legend.get(code, ""))
        if label is None:
            raise _unknown_code(code, list(codes.categories), legend, name, target)
        positions.append(target.labels.index(label))
    return np.asarray(np.array(positions, np.int16)[codes.codes])


def _unknown_code(
    code: str, codes: list[str], legend: Mapping[str, str], name: str, target: Measured
) -> StratawiseError:
    if len(codes) > _MOST_CODES_LISTED and re.fullmatch(r"-?\d+\.\d+", code):
        return StratawiseError(
            f"{target.map} holds measurements, such as {code}, and no classes. Sort its values "
            "into classes in a GIS, or leave out `map` to get the areas alone.",
            key=f"targets.{name}.map",
        )
    described = f'{code} ("{legend[code]}")' if code in legend else f'"{code}"'
    hint = suggest(legend.get(code, code), target.labels, otherwise=" ").strip()
    pairs = listing([f"{each}: CLASS" for each in codes], most=_MOST_CODES_LISTED)
    text = (
        f"{target.map} has the value {described}, which is none of the classes. {hint} Give each "
        f"of the map's values its class: `classes: {{{pairs}}}`."
    )
    return StratawiseError(" ".join(text.split()), key=f"targets.{name}.classes")


def mapped_class_columns(targets: Mapping[str, Measured], frame: StoredFrame) -> dict[str, Ints]:
    """Return a column for the table of units, for each target that has a map under test."""
    columns = {}
    for name, target in targets.items():
        if target.map:
            values = frame.read([(f"targets.{name}.map", target.map)])
            variable(values, target.map, f"targets.{name}.map")
            columns[MAPPED_CLASS + name] = mapped_classes(values[target.map], name, target, frame)
    return columns
