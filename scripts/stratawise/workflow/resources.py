"""A job's memory and time, which grow with the frame and double with each attempt."""

from collections.abc import Callable

from stratawise import limits
from stratawise.workflow.study import Study

# A function for a rule's `resources`, of the job's wildcards and the number of its attempt.
Resource = Callable[[object, int], int]

# These requests lie well above the times and the memory in docs/benchmarks.md.
_BASE_MEGABYTES = 1500
_BYTES_PER_UNIT_OF_TILE = 250
_BYTES_PER_UNIT_OF_FRAME = 100
_BYTES_PER_UNIT_AND_MAP = 40
_BASE_MINUTES = 20
_UNITS_OF_TILE_PER_MINUTE = 50_000
_UNITS_OF_FRAME_PER_MINUTE = 500_000


def memory(study: Study, per_tile: bool = False) -> Resource:
    """Return the megabytes for a job that works on the whole frame, or on one tile of it."""
    size = study.extent_or_fallback
    if per_tile:
        unit_bytes = size.units_per_tile * _BYTES_PER_UNIT_OF_TILE
    else:
        map_count = len(study.config.modelled)
        # A large grid is never held whole.
        units = limits.UNITS_IN_MEMORY if study.is_large else size.units
        unit_bytes = units * (_BYTES_PER_UNIT_OF_FRAME + _BYTES_PER_UNIT_AND_MAP * map_count)
    return _doubling_from(_BASE_MEGABYTES + unit_bytes // 1_000_000)


def minutes(study: Study, per_tile: bool = False) -> Resource:
    """Return the minutes for a job that works on the whole frame, or on one tile of it."""
    size = study.extent_or_fallback
    if per_tile:
        unit_minutes = size.units_per_tile // _UNITS_OF_TILE_PER_MINUTE
    else:
        unit_minutes = size.units // _UNITS_OF_FRAME_PER_MINUTE
    return _doubling_from(_BASE_MINUTES + unit_minutes)


def _doubling_from(first_request: int) -> Resource:
    def request(wildcards: object, attempt: int) -> int:
        return int(first_request * 2 ** (attempt - 1))

    return request
