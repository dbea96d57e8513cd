"""Compile hot loops with numba, and keep them for as long as their code stays the same."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit
from numba.core.caching import FunctionCache
from numba.core.runtime.nrt import rtsys

from stratawise.code_digest import code_digest

Function = TypeVar("Function", bound=Callable[..., Any])


class _Cache(FunctionCache):
    """numba watches only a function's own file, though it compiles in all that it calls."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)  # type: ignore[no-untyped-call]
        self._cache_file._source_stamp = code_digest(Path(inspect.getfile(function)))

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba would first load all that it needs to compile, which takes half a second.
        rtsys.initialize(context)
        with suppress(OSError):
            return self._load_overload(signature, context)  # type: ignore[no-untyped-call]
        return None

    def save_overload(self, signature: Any, data: Any) -> None:
        # A full disk is no reason to stop.
        with suppress(OSError):
            super().save_overload(signature, data)  # type: ignore[no-untyped-call]


def compiled(function: Function) -> Function:
    dispatcher: Any = njit(nogil=True, error_model="numpy")(function)
    # With no folder to write to, the loops are compiled anew in each process.
    with suppress(RuntimeError):
        dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)
