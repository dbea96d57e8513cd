"""Threads for independent tasks. Results never depend on how many there are."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

# The environment variable that says how many threads a job may use.
THREADS_VARIABLE = "STRATAWISE_THREADS"
# Threaded linear algebra rounds differently for each number of cores.
ONE_THREAD_FOR_LINEAR_ALGEBRA = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
}
Task = TypeVar("Task")
Result = TypeVar("Result")

# Has the attribute `is_worker` in the threads of a pool, and in no other.
_this_thread = threading.local()


def _mark_as_worker() -> None:
    _this_thread.is_worker = True


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    """Return the process's one pool of so many threads."""
    return ThreadPoolExecutor(threads, initializer=_mark_as_worker)


def in_threads(function: Callable[[Task], Result], tasks: Iterable[Task]) -> list[Result]:
    """Apply the function to each task, in as many threads as the job has. Keep the tasks' order.

    Tasks that a task starts run one after another, since the threads are taken.
    """
    threads = int(os.environ.get(THREADS_VARIABLE, 1))
    if threads < 2 or hasattr(_this_thread, "is_worker"):
        return [function(task) for task in tasks]
    return list(_pool(threads).map(function, tasks))
