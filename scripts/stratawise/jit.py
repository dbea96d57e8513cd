"""Compile hot loops with numba, and keep them on disk for as long as their code stays the same.

numba's public cache does not serve: it watches only a function's own file, though it compiles in
all that the function calls, and it stops on a full disk. So this module uses private names of
numba, but only to save time. If one is missing or fails, the loops are compiled in each process.
"""

import inspect
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from stratawise.code_digest import code_digest

Function = TypeVar("Function", bound=Callable[..., Any])

# The newest release of numba under which `_load_quickly` has been tested. Machine code that is
# loaded without what it needs would crash the process, so later releases load in numba's own way.
_NEWEST_TESTED_NUMBA = (0, 68)


def compiled(function: Function) -> Function:
    """Return the function compiled on first use, and cached on disk where that is possible."""
    dispatcher: Any = numba.njit(nogil=True, error_model="numpy")(function)
    # This fails if there is no folder to write to, or if numba's private names have changed.
    with suppress(Exception):
        dispatcher._cache = _CheckedCache(function, dispatcher._cache)
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """Return the function compiled into each of its callers, where a call would cost too much."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


class _CheckedCache:
    """numba's disk cache of a function, made so that it never raises and never gives stale code.

    The function is compiled under a name that holds the digest of all the code that it can reach.
    Machine code from the disk is used only if it bears that name, so its freshness does not rest
    on how numba finds its files.
    """

    def __init__(self, function: Callable[..., Any], null_cache: Any) -> None:
        from numba.core.caching import FunctionCache

        self._null_cache = null_cache
        # The files take the plain name, so that new code overwrites the old.
        self._disk_cache: Any = FunctionCache(function)  # type: ignore[no-untyped-call]
        digest = code_digest(Path(inspect.getfile(function)))
        self._fresh_name = f"{function.__qualname__}_{digest[:16]}_numba{numba.__version__}"
        function.__qualname__ = self._fresh_name

    def __getattr__(self, name: str) -> Any:
        """Leave whatever else numba asks of a cache to its own cache that stores nothing."""
        return getattr(self._null_cache, name)

    def load_overload(self, *arguments: Any, **options: Any) -> Any:
        """Return the fresh machine code for a signature, or None if it must be compiled."""
        with suppress(Exception):
            overload = self._load(*arguments, **options)
            if overload is not None and overload.fndesc.qualname == self._fresh_name:
                return overload
        return None

    def save_overload(self, *arguments: Any, **options: Any) -> None:
        """Store the machine code for a signature, if the disk and numba allow it."""
        try:
            self._disk_cache.save_overload(*arguments, **options)
        except Exception:
            # A damaged index would block every later save too, so it is emptied.
            with suppress(Exception):
                self._disk_cache.flush()

    def _load(self, *arguments: Any, **options: Any) -> Any:
        """Return what the disk holds for a signature, whether it is fresh or not."""
        with suppress(Exception):
            if numba.version_info.short <= _NEWEST_TESTED_NUMBA:
                return self._load_quickly(*arguments, **options)
        return self._disk_cache.load_overload(*arguments, **options)

    def _load_quickly(self, signature: Any, context: Any) -> Any:
        """Load without the half second that numba would first spend on preparing to compile."""
        from numba.core.runtime.nrt import rtsys

        rtsys.initialize(context)
        return self._disk_cache._load_overload(signature, context)
