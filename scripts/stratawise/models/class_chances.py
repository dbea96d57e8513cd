"""What the design expects on the ground in each class of a map: the chance of each true class.

A matrix of chances has a row for each class of the map, and a column for each true class. A target
without a map has a single row.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from stratawise.arrays import Floats, Ints
from stratawise.config.stages import FitSettings
from stratawise.config.targets import Target
from stratawise.errors import StratawiseError
from stratawise.frame.stored import StoredFrame
from stratawise.frame.variables import as_classes, natural_order, shares_of
from stratawise.models.class_map import mapped_classes
from stratawise.models.interface import Prediction
from stratawise.models.model_record import FitReport
from stratawise.models.prior import FinishedRound, read_prior
from stratawise.models.supplied import SuppliedMap
from stratawise.randomness import Rng

# The accuracy of a fair land cover map. It only shares out a fixed number of sites, or stands in
# for what a prior has too few points to show.
_USUAL_ACCURACY = 0.8
# A class that the map lacks is taken to be rare, until the prior shows otherwise.
_SHARE_IF_UNMAPPED = 0.01


def chances_from_accuracy(mapped_shares: Floats, accuracy: Floats) -> Floats:
    """Return the chances under a map whose classes have these shares and user's accuracies.

    A class's errors go to the others by their areas. Two classes are mistaken for each other over
    equal areas, the smaller of the two. So a rare class is missed as often as it is mapped wrongly,
    and does not swallow a fifth of a large one.
    """
    others = np.where(mapped_shares < 1, 1 - mapped_shares, 1)
    wrong = np.outer(mapped_shares * (1 - accuracy) / others, mapped_shares)
    confused = np.minimum(wrong, wrong.T)
    np.fill_diagonal(confused, 0)
    chances = confused / np.where(mapped_shares > 0, mapped_shares, 1)[:, None]
    np.fill_diagonal(chances, 1 - chances.sum(axis=1))
    return np.asarray(chances)


def stated_accuracy(target: Target) -> Floats:
    """Return the user's accuracy that is expected of each of a target's classes."""
    if not isinstance(target.accuracy, dict):
        return np.full(len(target.labels), target.accuracy or _USUAL_ACCURACY)
    by_label = {target.label_of(name): value for name, value in target.accuracy.items()}
    return np.array([by_label[label] for label in target.labels])


def class_shares(classes: Ints, area: Floats | None, class_count: int) -> Floats:
    """Return each class's share of the units, or of their `area` if that differs."""
    totals = np.bincount(classes, area, class_count)
    return np.asarray(totals / totals.sum())


def chances_from_counts(counts: Floats, guess: Floats) -> Floats:
    """Return the chances from a prior's points, counted by mapped and by true class.

    Each `guess` weighs as much as the points among which it expects one case. So a few points that
    show no omission do not prove that there is none, and many overrule the guess.
    """
    rates = (counts + 1) / (counts.sum(axis=1, keepdims=True) + 1 / guess)
    return np.asarray(rates / rates.sum(axis=1, keepdims=True))


@dataclass(frozen=True)
class ClassIndicator(SuppliedMap):
    """The model of a variable that is 1 in a class and else 0. Its prediction is that chance."""

    def realise(
        self, units: pd.DataFrame, prediction: Prediction, count: int, rng: Rng, uncertain: bool
    ) -> Floats:
        """Simulate `count` populations, in which each place draws its class by itself."""
        chance = prediction[0][:, None]
        return np.asarray(rng.random((len(chance), count)) < chance, float)


@dataclass(frozen=True)
class LabelledPrior(SuppliedMap):
    """The `chances` that a prior with labels gives, and what its map shows of them.

    That is the chance of the likeliest class, which `likeliest` has for each value of the map.
    """

    chances: Sequence[Sequence[float]] = ()
    likeliest: tuple[tuple[str, float], ...] = ()

    def predict(self, units: pd.DataFrame, key: str) -> tuple[Floats, Floats | None]:
        """Return the chance of the likeliest class in these units, and that class's variance."""
        chance = np.full(len(units), max(self.chances[0]))
        if self.prediction:
            by_value = dict(self.likeliest)
            chance = np.array([by_value[code] for code in as_classes(units[self.prediction])])
        return chance, chance * (1 - chance)

    def save(self) -> dict[str, Any]:
        """Return what `load` makes the model from again."""
        return {
            "source": "classes",
            "map": self.prediction,
            "chances": self.chances,
            "likeliest": dict(self.likeliest),
        }

    @classmethod
    def load(cls, record: dict[str, Any]) -> Self:
        """Make the model again from its record."""
        likeliest = tuple(record["likeliest"].items())
        return cls(record["map"], chances=record["chances"], likeliest=likeliest)


def fit_class_chances(
    settings: FitSettings, frame: StoredFrame, rounds: Sequence[FinishedRound]
) -> tuple[LabelledPrior, FitReport]:
    """Count the prior's labels in each class of the map, and return the chances that follow."""
    target = settings.target
    prior = read_prior(settings, frame, rounds, [target.map] if target.map else [])
    if not len(prior.values):
        text = "the prior has no labels of it. Name their `column`, or give the map's `accuracy`."
        raise StratawiseError(text, key=settings.key)
    report = FitReport(left_out=prior.left_out, warnings=prior.notes)
    class_count = len(target.labels)
    found = np.eye(class_count)[prior.values.astype(int) - 1]
    if not target.map:
        guess = np.full((1, class_count), 1 / class_count)
        chances = chances_from_counts(found.sum(axis=0, keepdims=True), guess)
        return LabelledPrior(chances=chances.tolist()), report

    area_by_value = _area_by_value(frame, target.map, f"{settings.key}.map")
    values = pd.Series(area_by_value.index)
    of_values = mapped_classes(values, settings.name, target, frame)
    of_points = mapped_classes(prior.table[target.map], settings.name, target, frame)
    shares = class_shares(of_values, area_by_value.to_numpy(), class_count)
    shares = np.where(shares > 0, shares, _SHARE_IF_UNMAPPED)
    guess = chances_from_accuracy(shares / shares.sum(), stated_accuracy(target))
    chances = chances_from_counts(np.eye(class_count)[of_points].T @ found, guess)
    by_value = tuple(zip(values, chances.max(axis=1)[of_values].tolist(), strict=True))
    return LabelledPrior(target.map, chances=chances.tolist(), likeliest=by_value), report


def _area_by_value(frame: StoredFrame, variable: str, key: str) -> pd.Series:
    """Return the cells or units that have each value of a map, which is read tile by tile."""
    by_tile = []
    for tile in range(len(frame.tiles)):
        units = frame.read([(key, variable)], tile)
        classes = as_classes(units[variable])
        areas = pd.Series(shares_of(units)).groupby(classes, observed=True).sum()
        by_tile.append(areas.set_axis(areas.index.astype(str)))
    # Rounding keeps the sums from depending on the tiling.
    totals = pd.concat(by_tile).groupby(level=0).sum().round(4)
    return totals[natural_order(totals.index)]
