"""Threads for independent tasks. Results never depend on how many there are."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

THREADS_VARIABLE = "STRATAWISE_THREADS"
Task = TypeVar("Task")
Result = TypeVar("Result")


_inside = threading.local()


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, initializer=lambda: setattr(_inside, "task", True))


def in_threads(function: Callable[[Task], Result], tasks: Iterable[Task]) -> list[Result]:
    """A task's own tasks run one after another, since the threads are taken."""
    threads = int(os.environ.get(THREADS_VARIABLE, 1))
    if threads < 2 or hasattr(_inside, "task"):
        return [function(task) for task in tasks]
    return list(_pool(threads).map(function, tasks))
