"""A job's memory and time, which grow with the frame and double with each attempt."""

from collections.abc import Callable
from typing import Any

from stratawise.workflow.study import Study


def _units(study: Study, per_tile: bool) -> int:
    tiles, units = study.size
    return units // tiles if per_tile else units


def memory(study: Study, per_tile: bool = False) -> Callable[[Any, int], int]:
    each = 250 if per_tile else 100 + 40 * len(study.config.modelled)
    megabytes = 1500 + _units(study, per_tile) * each // 1_000_000
    return lambda wildcards, attempt: int(megabytes * 2 ** (attempt - 1))


def minutes(study: Study, per_tile: bool = False) -> Callable[[Any, int], int]:
    first = 20 + _units(study, per_tile) // (50_000 if per_tile else 500_000)
    return lambda wildcards, attempt: int(first * 2 ** (attempt - 1))
