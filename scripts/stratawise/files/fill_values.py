"""Values of a raster that stand for no data without being marked so."""

from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np

from stratawise.arrays import Floats
from stratawise.errors import StratawiseError
from stratawise.files.numbers import HUGE, likely_codes
from stratawise.files.rasters import Raster

# Only the extremes can be fill values, so this many at each end are kept.
_EXTREMES_KEPT = 40
# The ends of the integer types, and rows of nines. Either sign counts, save that +128 ends no type.
_USUAL_FILL_SIZES = [255, 32767, 32768, 65535, 2**31 - 1, 2**31, 2**32 - 1, 128]
_USUAL_FILL_SIZES += [10**digits - 1 for digits in range(3, 10)]
# Depths and classes can pass for smaller codes, such as -99.
_HIGHEST_CERTAIN_CODE = -999
# How many of the lowest and of the highest values are tried as fill values, in this order.
_ENDS_TO_TRY = ((1, 0), (0, 1), (1, 1), (2, 0), (0, 2))
# Fewer distinct values than this may be classes, which lie as far apart as their maker liked.
_FEWEST_CONTINUOUS_VALUES = 12
# A value is far from the rest if the gap is this many times their range, or their size.
_FAR = 3
# Cells a side of the coarse copy that is looked at: a margin shows in it, and it reads quickly.
_OVERVIEW_SIDE = 400
# Zeros are a margin if they make up this much of the rim, and this many of them are joined to it.
_LEAST_SHARE_OF_RIM = 0.4
_LEAST_SHARE_JOINED = 0.95


def check_fill_values(raster: Raster, windows: Iterable[tuple[range, range]]) -> list[str]:
    """Refuse a value that is far from the rest, and return a warning if zeros form a margin.

    `windows` are the rows and columns to look at. An empty `nodata` says that all values are real.
    """
    if raster.nodata == []:
        return []
    counts, has_zeros = _count_extremes(raster, windows)
    codes = _unmarked_codes(counts, has_listed_codes=bool(raster.nodata))
    if codes:
        all_codes = [*(raster.nodata or ()), *codes]
        listed = ", ".join(f"{code:.10g}" for code in all_codes)
        raise StratawiseError(
            f"holds {codes[0]:.10g}, which looks like a code for no data but is not marked as one. "
            f"Set `{raster.key}.nodata: [{listed}]`, or `[]` if it is real.",
            raster.file,
        )
    if has_zeros and _has_margin_of_zeros(raster):
        return [
            f"{raster.file}: has a margin of zeros around its data, which is taken for real "
            f"ground. Set `{raster.key}.nodata: [0]` if they mean no data, or `[]` if they are "
            "real."
        ]
    return []


def suspected_codes(raster: Raster, windows: Iterable[tuple[range, range]]) -> list[float]:
    """Return the values that `check_fill_values` would refuse or warn of."""
    counts, has_zeros = _count_extremes(raster, windows)
    codes = _unmarked_codes(counts, has_listed_codes=False)
    return [*codes, 0] if has_zeros and _has_margin_of_zeros(raster) else codes


def _count_extremes(
    raster: Raster, windows: Iterable[tuple[range, range]]
) -> tuple[Counter[float], bool]:
    """Return how often each window's lowest and highest values occur, and whether any is zero."""
    counts: Counter[float] = Counter()
    has_zeros = False
    for rows, columns in windows:
        stored = raster.stored(rows, columns)
        values, frequencies = np.unique(stored[~np.isnan(stored)], return_counts=True)
        ranks = np.arange(len(values))
        is_extreme = np.minimum(ranks, ranks[::-1]) < _EXTREMES_KEPT
        extremes = values[is_extreme].tolist()
        counts.update(dict(zip(extremes, frequencies[is_extreme].tolist(), strict=True)))
        has_zeros |= bool((values == 0).any())
    return counts, has_zeros


def _unmarked_codes(counts: Mapping[float, int], has_listed_codes: bool) -> list[float]:
    """Return the values that seem to be codes for no data."""
    values = np.array(sorted(counts))
    is_large = (values <= _HIGHEST_CERTAIN_CODE) | (values > HUGE)
    certain_codes: list[float] = values[likely_codes(values) & is_large].tolist()
    # Whoever has listed the codes has looked, and the rest is real.
    if certain_codes or has_listed_codes:
        return certain_codes
    return _far_from_the_rest(values, counts)


def _far_from_the_rest(values: Floats, counts: Mapping[float, int]) -> list[float]:
    """Return up to two of the sorted values, from their ends, that look like fill values."""
    for lowest, highest in _ENDS_TO_TRY:
        stop = len(values) - highest
        rest = values[lowest:stop]
        ends = [*values[:lowest], *values[stop:]]
        if len(rest) and all(_is_fill_value(end, counts[end], rest) for end in ends):
            return ends
    return []


def _is_fill_value(value: float, count: int, rest: Floats) -> bool:
    """Return whether a value that occurs `count` times is too far from the sorted `rest`."""
    gap = max(rest[0] - value, value - rest[-1])
    range_of_rest = rest[-1] - rest[0]
    has_usual_size = np.isclose(np.floor(abs(value)), _USUAL_FILL_SIZES, rtol=0).any()
    is_usual = has_usual_size and value != 128
    if len(rest) < _FEWEST_CONTINUOUS_VALUES:
        return bool(is_usual and len(rest) > 1 and gap > _FAR * np.abs(rest).max())
    if is_usual:
        return bool(gap > range_of_rest)
    # Zero is left to the warning. A real extreme is seldom repeated to the last digit.
    return bool(value != 0 and count > 2 and gap > _FAR * range_of_rest)


def _has_margin_of_zeros(raster: Raster) -> bool:
    """Return whether much of the rim is zero, and nearly all zeros hang together with it."""
    from scipy.ndimage import binary_propagation

    height, width = raster.dataset.shape
    overview_shape = (min(height, _OVERVIEW_SIDE), min(width, _OVERVIEW_SIDE))
    values = raster.stored(range(height), range(width), overview_shape)
    is_mask = len(np.unique(values[np.isfinite(values)])) <= 2
    if is_mask:
        return False
    is_zero = values == 0
    is_rim = np.ones(values.shape, bool)
    is_rim[1:-1, 1:-1] = False
    is_joined_to_rim = binary_propagation(is_zero & is_rim, mask=is_zero)
    return bool(
        is_zero[is_rim].mean() >= _LEAST_SHARE_OF_RIM
        and is_joined_to_rim.sum() >= _LEAST_SHARE_JOINED * is_zero.sum()
    )
