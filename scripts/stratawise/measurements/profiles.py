"""A site's targets from its layers.

    stock = sum over layers of concentration x fine earth
    fine earth = density x (1 - stones) x thickness       (Poeplau, Vos and Don 2017)

At an equivalent soil mass, stock and fine earth are summed down the core from (0, 0), and the
stock is interpolated at that mass (Wendt and Hauser 2013; von Haden, Yang and DeLucia 2020).
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from stratawise import expressions
from stratawise.arrays import Floats
from stratawise.config.derivation import Stock
from stratawise.files.conversion import PER_VOLUME, kind_of
from stratawise.files.measurement_units import density_area
from stratawise.measurements.headings import Layer
from stratawise.measurements.spline import monotone_spline
from stratawise.measurements.target_derivation import STOCK_UNITS, TargetDerivation


class Result(NamedTuple):
    """The mean of the replicates of one layer, with their `rows`. It may state no layer."""

    layer: Layer | None
    value: float
    rows: tuple[int, ...]


class IncompleteError(Exception):
    """Why a site has no value. A `conflict` is one that only the user can settle."""

    def __init__(
        self, kind: Literal["absent", "gap", "conflict"], text: str, row: int | None = None
    ) -> None:
        super().__init__(text)
        self.kind, self.text, self.row = kind, text, row


@dataclass
class Profile:
    """One site's results by analyte. `used` gathers the rows, and `assumed` what was taken for
    granted.
    """

    recipe: TargetDerivation
    results: Mapping[str, Sequence[Result]]
    used: set[int] = field(default_factory=set)
    assumed: set[str] = field(default_factory=set)
    # The depths that results with no layer of their own were taken to have.
    spans: set[tuple[str, Layer]] = field(default_factory=set)

    def value(self, name: str, depth: Sequence[float] | None = None) -> float:
        """Of a target or an analyte; over `depth` unless it is derived in its own way."""
        target = self.recipe.targets.get(name)
        if target and target.stock:
            return self._stock(target.stock, target.depth) / self.recipe.scale(name, "t/ha")
        if target and target.formula and not target.is_by_layer:
            own = [self.recipe.targets[n].depth for n in target.inputs if n in self.recipe.targets]
            depth = target.depth or depth
            usual = next(filter(None, own), None)
            values = {
                n: [self.value(n, depth or (None if n in self.recipe.targets else usual))]
                for n in target.inputs
            }
            return float(_evaluated(target.formula, values)[0])
        if target and (target.inputs or not depth):
            depth = target.depth
        if depth:
            return self._over(name, (depth[0], depth[-1]))
        first, *others = self._own(name)
        if others:
            raise IncompleteError(
                "conflict", f"{name} has several layers, and no `depth`", others[0].rows[0]
            )
        self.used.update(first.rows)
        return first.value

    def _own(self, name: str) -> Sequence[Result]:
        if not self.results.get(name):
            raise IncompleteError("absent", f"no {name}")
        return self.results[name]

    def _analytes(self, names: Sequence[str]) -> list[str]:
        targets = self.recipe.targets
        return [
            a
            for n in names
            for a in (
                self._analytes(targets[n].inputs) if n in targets and targets[n].inputs else [n]
            )
        ]

    def _slices(self, names: Sequence[str], span: Layer) -> list[Layer]:
        """The span, cut at every border of these analytes' layers."""
        layers = [one.layer or span for name in self._analytes(names) for one in self._own(name)]
        deepest = max(bottom for _, bottom in layers)
        if self.recipe.to_bedrock and span[0] < deepest < span[1]:
            span = span[0], deepest
        cuts = {depth for layer in layers for depth in layer if span[0] < depth < span[1]}
        return list(pairwise(sorted({*span, *cuts})))

    def _is_amount(self, name: str) -> bool:
        return (
            bool(density_area(self.recipe.unit(name))) or self.recipe.parts.get(name) == "dry_mass"
        )

    def _in(self, name: str, piece: Layer, span: Layer) -> float:
        """The value in a slice, of which an amount has its share by thickness."""
        if (target := self.recipe.targets.get(name)) and target.formula:
            values = {one: [self._in(one, piece, span)] for one in target.inputs}
            return float(
                _evaluated(target.formula, values | {"top": [piece[0]], "bottom": [piece[1]]})[0]
            )
        own = [(one.layer or span, one) for one in self._own(name)]
        around = [
            (layer, one) for layer, one in own if layer[0] <= piece[0] and piece[1] <= layer[1]
        ]
        where = f"{piece[0]:g} to {piece[1]:g} cm"
        if not around:
            ends = all(layer[1] <= piece[0] for layer, _ in own)
            raise IncompleteError(
                "gap", f"{name} ends at {piece[0]:g} cm" if ends else f"no {name} from {where}"
            )
        if around[1:]:
            raise IncompleteError(
                "conflict", f"layers of {name} overlap from {where}", around[1][1].rows[0]
            )
        (top, bottom), result = around[0]
        if bottom == math.inf:
            raise IncompleteError("conflict", f"{name} has no top and bottom", result.rows[0])
        if not result.layer:
            self.spans.add((name, span))
            if piece != span:
                self.assumed.add(f"{name} states no layer, and was taken to be the same in all")
        if top < span[0] or bottom > span[1]:
            self.assumed.add(
                f"a layer of {name} reaches beyond the depth, and was taken to be uniform"
            )
        self.used.update(result.rows)
        return result.value * (
            (piece[1] - piece[0]) / (bottom - top) if self._is_amount(name) else 1
        )

    def _part(self, stock: Stock, key: str, piece: Layer, span: Layer) -> float:
        name = getattr(stock, key)
        return self._in(name, piece, span) * self.recipe.scale(name, STOCK_UNITS[key])

    def _fine_earth(self, stock: Stock, piece: Layer, span: Layer) -> float:
        """In g/cm²."""
        if stock.diameter:
            return self._part(stock, "dry_mass", piece, span) / (math.pi * stock.diameter**2 / 4)
        stones = self._part(stock, "stones", piece, span) / 100 if stock.stones else 0
        return self._part(stock, "density", piece, span) * (1 - stones) * (piece[1] - piece[0])

    def _over(self, name: str, span: Layer) -> float:
        """Amounts are summed. Anything else is weighted by soil mass, or else by thickness."""
        pieces, soil = self._slices([name], span), self.recipe.soil
        values = [self._in(name, piece, span) for piece in pieces]
        if self._is_amount(name) or len(pieces) == 1:
            return math.fsum(values)
        by_volume = (
            kind_of(self.recipe.unit(name)) == PER_VOLUME or self.recipe.parts.get(name) == "stones"
        )
        if soil and not by_volume:
            needed = list(filter(None, [soil.density, soil.stones, soil.dry_mass]))
            try:
                finer = [
                    one for one in self._slices([name, *needed], span) if one[1] <= pieces[-1][1]
                ]
                masses = [self._fine_earth(soil, piece, span) for piece in finer]
                return float(
                    np.average([self._in(name, piece, span) for piece in finer], weights=masses)
                )
            except IncompleteError as error:
                if error.kind == "conflict":
                    raise
                self.assumed.add(
                    f"the layers of {name} are weighted by thickness, for want of a density in each"
                )
        return float(np.average(values, weights=np.diff(pieces).ravel()))

    def _stock(self, stock: Stock, depth: Sequence[float] | None) -> float:
        names = list(
            filter(None, [stock.concentration, stock.density, stock.stones, stock.dry_mass])
        )
        span = (depth[0], depth[-1]) if depth else (0.0, math.inf)
        layers = [one.layer for name in self._analytes(names) for one in self._own(name)]
        if stock.soil_mass and any(layers):
            span = span[0], max(layer[1] for layer in layers if layer)
        mass, amount = [0.0], [0.0]
        for piece in self._slices(names, span):
            try:
                earth = self._fine_earth(stock, piece, span)
                share = self._part(stock, "concentration", piece, span)
            except IncompleteError as error:
                if error.kind == "gap" and stock.soil_mass and mass[-1] >= stock.soil_mass:
                    break
                raise
            if earth:
                mass.append(mass[-1] + 100 * earth)
                amount.append(amount[-1] + share * earth)
        if not stock.soil_mass or (self.recipe.to_bedrock and mass[-1] < stock.soil_mass):
            return amount[-1]
        if mass[-1] < stock.soil_mass * (1 - 1e-12):
            raise IncompleteError("gap", f"the core holds only {mass[-1]:.0f} t/ha of fine earth")
        if stock.interpolation == "linear":
            return float(np.interp(stock.soil_mass, mass, amount))
        return monotone_spline(np.array(mass), np.array(amount), stock.soil_mass)


def _evaluated(formula: str, values: Mapping[str, list[float]]) -> Floats:
    found = np.asarray(expressions.parse(formula).evaluate(pd.DataFrame(values)), float)
    if not np.isfinite(found).all():
        raise IncompleteError("gap", f"`{formula}` has no value")
    return found


def profiles_of(values: pd.DataFrame, counted: Floats) -> dict[object, dict[str, list[Result]]]:
    """`values` has a site_id, target, top and bottom in each row, whose value is `counted`."""
    rows: dict[tuple[object, str, Layer | None], list[int]] = {}
    columns = (values[name].tolist() for name in ("site_id", "target", "top", "bottom"))
    for k, (site, name, top, bottom) in enumerate(zip(*columns, strict=True)):
        rows.setdefault((site, name, None if math.isnan(top) else (top, bottom)), []).append(k)
    sites: dict[object, dict[str, list[Result]]] = {}
    for (site, name, layer), own in rows.items():
        mean = math.fsum(counted[k] for k in own) / len(own)
        sites.setdefault(site, {}).setdefault(name, []).append(Result(layer, mean, tuple(own)))
    return sites


def implausible(recipe: TargetDerivation, values: pd.DataFrame) -> list[tuple[int, str]]:
    """Rows whose density or share of stones must be in another unit, each with why."""
    found = []
    for name, part in recipe.parts.items():
        own = values["value"][values["target"] == name]
        if part not in ("density", "stones") or own.empty:
            continue
        scaled, unit = own * recipe.scale(name, STOCK_UNITS[part]), recipe.unit(name)
        wrong = ~scaled.between(0.01, 3) if part == "density" else ~scaled.between(0, 100)
        found += [(int(k), f"{name} cannot be {own[k]:g} {unit}") for k in own.index[wrong][:3]]
    return found
