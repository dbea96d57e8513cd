"""Values of a raster that stand for no data without being marked so."""

from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np

from stratawise.arrays import Floats
from stratawise.errors import StratawiseError
from stratawise.files.numbers import likely_codes
from stratawise.files.rasters import Raster

# Only the extremes can be fill values, so this many at each end are kept.
_KEPT = 40
# The ends of the integer types, and rows of nines.
_USUAL = [255, 32767, 32768, 65535, 2**31 - 1, 2**31, 2**32 - 1, 128]
_USUAL += [10**digits - 1 for digits in range(3, 10)]
# Fewer distinct values than this may be classes, which lie as far apart as their maker liked.
_CONTINUOUS = 12
# Cells a side of the coarse copy that is looked at: a margin shows in it, and it reads quickly.
_GLANCE = 400


def check_fill_values(raster: Raster, windows: Iterable[tuple[range, range]]) -> list[str]:
    """Refuse a value in these windows that is far from the rest; warn of a margin of zeros."""
    if raster.nodata == []:
        return []
    counts: Counter[float] = Counter()
    zeros = 0
    for rows, columns in windows:
        stored = raster.stored(rows, columns)
        values, found = np.unique(stored[~np.isnan(stored)], return_counts=True)
        ends = np.minimum(np.arange(len(values)), np.arange(len(values))[::-1]) < _KEPT
        counts.update(dict(zip(values[ends].tolist(), found[ends].tolist(), strict=True)))
        zeros += int(found[values == 0].sum())
    values = np.array(sorted(counts))
    # Depths and classes can pass for the smaller codes, so only the large ones count here.
    certain = values[likely_codes(values) & ((values <= -999) | (values > 1e30))].tolist()
    # Whoever has listed the codes has looked, and the rest is real.
    if codes := certain or ([] if raster.nodata else _far_from_the_rest(values, counts)):
        listed = ", ".join(f"{code:.10g}" for code in [*(raster.nodata or ()), *codes])
        raise StratawiseError(
            f"holds {codes[0]:.10g}, which looks like a code for no data but is not marked as one. "
            f"Set `{raster.key}.nodata: [{listed}]`, or `[]` if it is real.",
            raster.file,
        )
    if not (zeros and _has_margin_of_zeros(raster)):
        return []
    return [
        f"{raster.file}: has a margin of zeros around its data, which is taken for real ground. "
        f"Set `{raster.key}.nodata: [0]` if they mean no data, or `[]` if they are real."
    ]


def _far_from_the_rest(values: Floats, counts: Mapping[float, int]) -> list[float]:
    """Up to two values at each end. Zero is left to the warning."""
    for low, high in ((1, 0), (0, 1), (1, 1), (2, 0), (0, 2)):
        rest, ends = (
            values[low : len(values) - high],
            [*values[:low], *values[len(values) - high :]],
        )
        if len(rest) and all(_is_fill(end, counts[end], rest) for end in ends):
            return ends
    return []


def _is_fill(value: float, count: int, rest: Floats) -> bool:
    gap, width = max(rest[0] - value, value - rest[-1]), rest[-1] - rest[0]
    is_usual = bool(np.isclose(np.floor(abs(value)), _USUAL, rtol=0).any()) and value != 128
    if len(rest) < _CONTINUOUS:
        return is_usual and len(rest) > 1 and gap > 3 * np.abs(rest).max()
    # A real extreme seldom comes twice to the last digit.
    return bool(gap > width) if is_usual else bool(value and count > 2 and gap > 3 * width)


def _has_margin_of_zeros(raster: Raster) -> bool:
    """Much of the rim is zero, and nearly all zeros hang together with it."""
    from scipy.ndimage import binary_propagation

    height, width = raster.dataset.shape
    values = raster.stored(range(height), range(width), (min(height, _GLANCE), min(width, _GLANCE)))
    zero, rim = values == 0, np.ones(values.shape, bool)
    rim[1:-1, 1:-1] = False
    joined = binary_propagation(zero & rim, mask=zero)
    varied = len(np.unique(values[np.isfinite(values)])) > 2
    return bool(varied and zero[rim].mean() >= 0.4 and joined.sum() >= 0.95 * zero.sum())
