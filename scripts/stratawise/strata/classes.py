"""Strata from the classes of variables: cum-root-f, crossed, and given."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from stratawise import limits
from stratawise.arrays import Floats, Ints
from stratawise.errors import StratawiseError, suggest
from stratawise.strata.rule import Rule


def cum_root_f_bounds(values: Floats, count: int, bins: int = 500) -> Floats:
    """Bin edges that split the cumulated root of the frequencies evenly (Dalenius and Hodges
    1959). Each lies at one of the two edges around its ideal place, such that the strata's sums
    differ least. A value on a bound belongs to the stratum above it.
    """
    if count < 2 or not np.ptp(values):
        return np.empty(0)
    frequencies, edges = np.histogram(values, bins)
    cumulated = np.append(0, np.cumsum(np.sqrt(frequencies)))
    even = cumulated[-1] / count
    paths: list[tuple[float, list[int]]] = [(0.0, [0])]
    for h in range(1, count + 1):
        above = min(int(np.searchsorted(cumulated, h * even)), bins)
        paths = [
            min(
                (misfit + (cumulated[edge] - cumulated[path[-1]] - even) ** 2, [*path, edge])
                for misfit, path in paths
            )
            for edge in ([above - 1, above] if h < count else [bins])
        ]
    return np.asarray(edges[sorted(set(paths[0][1]) - {0, bins})])


def cum_root_f(name: str, values: Floats, rows: Ints, count: int, bins: int) -> Rule:
    bounds = cum_root_f_bounds(values[rows], count, bins)
    table = pd.DataFrame({f"{name}_upper": np.append(bounds, np.inf)})
    return Rule(lambda some: np.searchsorted(bounds, values[some], side="right"), bounds=table)


def cross_classes(codes: list[Ints]) -> Ints:
    """A number for each combination of classes that occurs, in the order of the classes."""
    combined = np.zeros(len(codes[0]), np.int64)
    for code in codes:
        combined = pd.factorize(combined * (int(code.max()) + 1) + code, sort=True)[0]
    return combined


def cross(
    rows: Ints,
    classes: Mapping[str, pd.Categorical],
    likeness: Floats,
    least: int,
    most: int | None,
) -> Rule:
    """Cross-classes. The smallest joins the one nearest in mean `likeness`, until every class has
    `least` units and there are at most `most`.
    """
    labels = cross_classes([found.codes for found in classes.values()])
    first = np.unique(labels, return_index=True)[1]
    if len(first) > limits.STRATA:
        raise StratawiseError(
            f"these variables make {len(first):,} cross-classes, and the most is "
            f"{limits.STRATA:,}. Cross fewer, or use `method: atomic`.",
            key="strata.by",
        )
    names = [["_".join(f"{name}={found[k]}" for name, found in classes.items())] for k in first]
    size = np.bincount(labels).astype(float)
    sums = np.column_stack([np.bincount(labels, column) for column in likeness.T])
    owner, alive = np.arange(len(size)), np.arange(len(size))
    while len(alive) > 1 and (size[alive].min() < least or len(alive) > (most or len(alive))):
        small = alive[np.argmin(size[alive])]
        alive = alive[alive != small]
        distance = np.sum(
            (sums[alive] / size[alive, None] - sums[small] / size[small]) ** 2, axis=1
        )
        host = alive[np.argmin(distance)]
        size[host] += size[small]
        sums[host] += sums[small]
        names[host] += names[small]
        owner[owner == small] = host
    joined = [parts[0] + (f"+{len(parts) - 1}" if parts[1:] else "") for parts in names]
    return Rule.listed(rows, owner[labels], joined)


def given(classes: pd.Categorical, merge: Mapping[str, list[str]]) -> Rule:
    """The classes as they are, bar those that `merge` joins under a new name."""
    renamed = {name: name for name in classes.categories}
    for new, parts in merge.items():
        if new in renamed and new not in parts:
            raise StratawiseError(
                f'"{new}" is a stratum already. List it among its parts, or choose another name.',
                key="strata.merge",
            )
        for part in parts:
            if part not in renamed:
                raise StratawiseError(
                    f'there is no stratum "{part}". {suggest(part, renamed)}',
                    key=f"strata.merge.{new}",
                )
            if renamed[part] != part:
                raise StratawiseError(f'"{part}" is merged twice. Keep one.', key="strata.merge")
            renamed[part] = new
    lookup, names = pd.factorize(pd.Series(renamed))
    return Rule(lambda rows: lookup[classes.codes[rows]], list(names))
