"""A site's targets from its layers.

    stock = sum over layers of concentration x fine earth
    fine earth = density x (1 - stones) x thickness       (Poeplau, Vos and Don 2017)

At an equivalent soil mass, stock and fine earth are summed down the core from (0, 0), and the
stock is interpolated at that mass (Wendt and Hauser 2013; von Haden, Yang and DeLucia 2020).

A `span` is the range of depths that a target covers. Analytes may be sampled in different layers,
so the span is cut at all their borders into `pieces`, in each of which every analyte is uniform.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from stratawise import expressions
from stratawise.config.derivation import Measured, Stock
from stratawise.files.conversion import PER_VOLUME, kind_of
from stratawise.files.measurement_units import density_area
from stratawise.measurements.headings import Layer
from stratawise.measurements.layer_results import Result
from stratawise.measurements.spline import monotone_spline, natural_spline
from stratawise.measurements.target_derivation import STOCK_UNITS, TargetDerivation

# One g/cm² is this many t/ha.
_TONNES_PER_HECTARE = 100
# A core may fall short of the reference mass by this share, which is rounding error.
_MASS_TOLERANCE = 1e-12


class IncompleteError(Exception):
    """Why a site has no value, with the `row` of the result that is to blame, if one is.

    An analyte may be "absent", or have a "gap" in its layers. A "conflict" is one that only the
    user can settle.
    """

    def __init__(
        self, kind: Literal["absent", "gap", "conflict"], text: str, row: int | None = None
    ) -> None:
        super().__init__(text)
        self.kind = kind
        self.text = text
        self.row = row


class CoreSums(NamedTuple):
    """The fine earth and the stock, in t/ha, at the top of a core and below each of its layers."""

    layers: list[Layer]
    masses: list[float]
    stocks: list[float]


@dataclass
class Profile:
    """One site's `results` by analyte, from which its targets are worked out.

    Meanwhile `used` gathers the rows of the results, `assumed` what was taken for granted, and
    `spans` the depths that results with no layer of their own were taken to have.
    """

    derivation: TargetDerivation
    results: Mapping[str, Sequence[Result]]
    used: set[int] = field(default_factory=set)
    assumed: set[str] = field(default_factory=set)
    spans: set[tuple[str, Layer]] = field(default_factory=set)

    def value(self, name: str, depth: Sequence[float] | None = None) -> float:
        """Return the value of a target or an analyte, or raise an `IncompleteError`.

        It is taken over `depth`, unless the target is derived over a depth of its own.
        """
        target = self.derivation.targets.get(name)
        if target:
            if target.stock:
                return self._stock(target.stock, target.depth) / self.derivation.scale(name, "t/ha")
            if target.formula and not target.is_by_layer:
                return _evaluate(target.formula, self._input_values(target, target.depth or depth))
            if target.inputs or not depth:
                depth = target.depth
        if depth:
            return self._over_span(name, (depth[0], depth[-1]))
        return self._single_value(name)

    def _input_values(self, target: Measured, depth: Sequence[float] | None) -> dict[str, float]:
        """Return the values that a target's formula needs.

        With no `depth`, an input that is a target has its own, and an analyte the first of those.
        """
        targets = self.derivation.targets
        input_depths = [targets[name].depth for name in target.inputs if name in targets]
        analyte_depth = depth or next(filter(None, input_depths), None)
        return {
            name: self.value(name, depth if name in targets else analyte_depth)
            for name in target.inputs
        }

    def _single_value(self, analyte: str) -> float:
        """Return the value of an analyte for which no depth is asked. It must have one layer."""
        first, *others = self._results_of(analyte)
        if others:
            text = f"{analyte} has several layers, and no `depth`"
            raise IncompleteError("conflict", text, others[0].rows[0])
        self.used.update(first.rows)
        return first.value

    def _results_of(self, analyte: str) -> Sequence[Result]:
        if not self.results.get(analyte):
            raise IncompleteError("absent", f"no {analyte}")
        return self.results[analyte]

    def _layers_behind(self, names: Sequence[str]) -> list[Layer | None]:
        """Return the layer of each result of these analytes, or of those behind these targets."""
        layers = []
        for name in names:
            target = self.derivation.targets.get(name)
            if target and target.inputs:
                layers += self._layers_behind(target.inputs)
            else:
                layers += [result.layer for result in self._results_of(name)]
        return layers

    def _pieces(self, names: Sequence[str], span: Layer) -> list[Layer]:
        """Return the span, cut at every border of these analytes' layers."""
        layers = [layer or span for layer in self._layers_behind(names)]
        top, bottom = span
        deepest = max(layer[1] for layer in layers)
        if self.derivation.to_bedrock and top < deepest < bottom:
            bottom = deepest
        borders = {depth for layer in layers for depth in layer}
        cuts = {depth for depth in borders if top < depth < bottom}
        return list(pairwise(sorted({top, bottom, *cuts})))

    def _is_amount(self, name: str) -> bool:
        """Return whether the values of layers add up, as those in t/ha and dry masses do."""
        is_per_area = density_area(self.derivation.unit(name)) is not None
        return is_per_area or self.derivation.parts.get(name) == "dry_mass"

    def _in_piece(self, name: str, piece: Layer, span: Layer) -> float:
        """Return the value in a piece, which has its share by thickness of a layer's amount."""
        top, bottom = piece
        target = self.derivation.targets.get(name)
        if target and target.formula:
            inputs = {source: self._in_piece(source, piece, span) for source in target.inputs}
            return _evaluate(target.formula, inputs | {"top": top, "bottom": bottom})
        result = self._covering_result(name, piece, span)
        layer_top, layer_bottom = result.layer or span
        if layer_bottom == math.inf:
            raise IncompleteError("conflict", f"{name} has no top and bottom", result.rows[0])
        self._record_use(name, result, piece, span)
        if self._is_amount(name):
            return result.value * ((bottom - top) / (layer_bottom - layer_top))
        return result.value

    def _covering_result(self, analyte: str, piece: Layer, span: Layer) -> Result:
        """Return the one result whose layer holds a piece. One with no layer holds the span."""
        top, bottom = piece
        covering = []
        reaches_piece = False
        for result in self._results_of(analyte):
            layer_top, layer_bottom = result.layer or span
            reaches_piece |= layer_bottom > top
            if layer_top <= top and bottom <= layer_bottom:
                covering.append(result)
        if len(covering) == 1:
            return covering[0]
        depths = f"{top:g} to {bottom:g} cm"
        if covering:
            text = f"layers of {analyte} overlap from {depths}"
            raise IncompleteError("conflict", text, covering[1].rows[0])
        if reaches_piece:
            raise IncompleteError("gap", f"no {analyte} from {depths}")
        raise IncompleteError("gap", f"{analyte} ends at {top:g} cm")

    def _record_use(self, analyte: str, result: Result, piece: Layer, span: Layer) -> None:
        """Record that a result stood for a piece, and what that took for granted."""
        self.used.update(result.rows)
        if not result.layer:
            self.spans.add((analyte, span))
            if piece != span:
                self.assumed.add(f"{analyte} states no layer, and was taken to be the same in all")
        elif result.layer[0] < span[0] or result.layer[1] > span[1]:
            self.assumed.add(
                f"a layer of {analyte} reaches beyond the depth, and was taken to be uniform"
            )

    def _stock_part(self, stock: Stock, part: str, piece: Layer, span: Layer) -> float:
        """Return a part of a stock, such as its "density", in a piece and in `STOCK_UNITS`."""
        name = getattr(stock, part)
        return self._in_piece(name, piece, span) * self.derivation.scale(name, STOCK_UNITS[part])

    def _fine_earth(self, stock: Stock, piece: Layer, span: Layer) -> float:
        """Return the mass of fine earth in a piece, in g/cm²."""
        if stock.diameter:
            core_area = stock.cores * math.pi * stock.diameter**2 / 4
            return self._stock_part(stock, "dry_mass", piece, span) / core_area
        stone_share = 0.0
        if stock.stones:
            stone_share = self._stock_part(stock, "stones", piece, span) / 100
        top, bottom = piece
        return self._stock_part(stock, "density", piece, span) * (1 - stone_share) * (bottom - top)

    def _over_span(self, name: str, span: Layer) -> float:
        """Return the sum of an amount, or else the mean by soil mass or at least by thickness."""
        pieces = self._pieces([name], span)
        values = [self._in_piece(name, piece, span) for piece in pieces]
        if self._is_amount(name) or len(pieces) == 1:
            return math.fsum(values)
        soil = self.derivation.soil
        if soil and not self._is_by_volume(name):
            try:
                return self._mean_by_mass(name, soil, span, deepest=pieces[-1][1])
            except IncompleteError as error:
                if error.kind == "conflict":
                    raise
                self.assumed.add(
                    f"the layers of {name} are weighted by thickness, for want of a density in each"
                )
        thicknesses = [bottom - top for top, bottom in pieces]
        return float(np.average(values, weights=thicknesses))

    def _is_by_volume(self, name: str) -> bool:
        """Return whether an analyte is a mass per volume, or a share of stones."""
        is_per_volume = kind_of(self.derivation.unit(name)) == PER_VOLUME
        return is_per_volume or self.derivation.parts.get(name) == "stones"

    def _mean_by_mass(self, name: str, soil: Stock, span: Layer, deepest: float) -> float:
        """Return the mean down to the analyte's `deepest` border, weighted by the fine earth."""
        pieces = self._pieces([name, *_mass_analytes(soil)], span)
        pieces = [(top, bottom) for top, bottom in pieces if bottom <= deepest]
        masses = [self._fine_earth(soil, piece, span) for piece in pieces]
        values = [self._in_piece(name, piece, span) for piece in pieces]
        return float(np.average(values, weights=masses))

    def _stock(self, stock: Stock, depth: Sequence[float] | None) -> float:
        """Return a stock in t/ha, over a fixed depth or in an equivalent soil mass."""
        # `densest` is left open only where no core reaches the depth, and then this one says why.
        soil_mass = None if stock.soil_mass == "densest" else stock.soil_mass
        sums = self.sums_down_core(stock, depth, soil_mass)
        core_mass = sums.masses[-1]
        if not soil_mass or (self.derivation.to_bedrock and core_mass < soil_mass):
            return sums.stocks[-1]
        if core_mass < soil_mass * (1 - _MASS_TOLERANCE):
            raise IncompleteError("gap", f"the core holds only {core_mass:.0f} t/ha of fine earth")
        if stock.interpolation == "linear":
            return float(np.interp(soil_mass, sums.masses, sums.stocks))
        spline = natural_spline if stock.interpolation == "natural" else monotone_spline
        return spline(np.array(sums.masses), np.array(sums.stocks), soil_mass)

    def core_masses(self, name: str) -> tuple[float, float]:
        """Return a stock's fine earth in t/ha: within its depth, and as far as the core goes."""
        target = self.derivation.targets[name]
        assert target.stock is not None
        within_depth = self.sums_down_core(target.stock, target.depth, None).masses[-1]
        in_all = self.sums_down_core(target.stock, target.depth, within_depth).masses[-1]
        return within_depth, max(in_all, within_depth)

    def sums_down_core(
        self, stock: Stock, depth: Sequence[float] | None, soil_mass: float | None
    ) -> CoreSums:
        """Return the running sums over a depth or, for a `soil_mass`, down to the core's end."""
        names = [*filter(None, [stock.concentration]), *_mass_analytes(stock)]
        span = self._stock_span(names, depth, to_core_end=bool(soil_mass))
        sums = CoreSums(layers=[], masses=[0.0], stocks=[0.0])
        for piece in self._pieces(names, span):
            try:
                fine_earth = self._fine_earth(stock, piece, span)
                concentration = self._stock_part(stock, "concentration", piece, span)
            except IncompleteError as error:
                # A gap below the reference mass does no harm.
                is_reached = soil_mass and sums.masses[-1] >= soil_mass * (1 - _MASS_TOLERANCE)
                if error.kind == "gap" and is_reached:
                    break
                raise
            if fine_earth:
                sums.layers.append(piece)
                sums.masses.append(sums.masses[-1] + _TONNES_PER_HECTARE * fine_earth)
                sums.stocks.append(sums.stocks[-1] + concentration * fine_earth)
        return sums

    def _stock_span(
        self, names: Sequence[str], depth: Sequence[float] | None, to_core_end: bool
    ) -> Layer:
        """Return the depths to sum over."""
        top, bottom = (depth[0], depth[-1]) if depth else (0.0, math.inf)
        layer_bottoms = [layer[1] for layer in self._layers_behind(names) if layer]
        if to_core_end and layer_bottoms:
            bottom = max(layer_bottoms)
        return top, bottom


def _mass_analytes(stock: Stock) -> list[str]:
    """Return the analytes that give a stock's mass of fine earth."""
    return [name for name in (stock.density, stock.stones, stock.dry_mass) if name]


def _evaluate(formula: str, inputs: Mapping[str, float]) -> float:
    """Return the value of a formula. One that is not finite counts as a gap."""
    one_row = pd.DataFrame({name: [value] for name, value in inputs.items()})
    values = np.asarray(expressions.parse(formula).evaluate(one_row), float)
    if not np.isfinite(values).all():
        raise IncompleteError("gap", f"`{formula}` has no value")
    return float(values[0])
