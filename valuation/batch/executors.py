"""Runs tasks side by side, and gives their results back in order."""

import collections
import math
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Protocol, TypeVar

from valuation.batch import cpu_quota

T = TypeVar("T")
R = TypeVar("R")


class Executor(Protocol):
    shared: bool  # whether tasks run in other processes, and so must leave their records in files

    def map(self, task: Callable[[T], R], items: Iterable[T]) -> Iterator[R]: ...


def in_order(
    submit: Callable[[T], "Future[R]"],
    items: Iterable[T],
    ahead: int,
    result: Callable[["Future[R]"], R] = Future.result,
) -> Iterator[R]:
    """Submits a task for each item, and yields the results in the order of the items.

    Only `ahead` tasks run ahead of the reader, which limits the memory that waiting results take.
    """
    pending: collections.deque[Future[R]] = collections.deque()
    try:
        for item in items:
            pending.append(submit(item))
            if len(pending) > ahead:
                yield result(pending.popleft())
        while pending:
            yield result(pending.popleft())
    finally:
        for future in pending:
            future.cancel()


class Threads:
    shared = False

    def __init__(self, pool: ThreadPoolExecutor, workers: int) -> None:
        self._pool, self._workers = pool, workers

    def map(self, task: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        return in_order(lambda item: self._pool.submit(task, item), items, self._workers + 1)


def usable_cores() -> int:
    """Returns the number of cores that the process may use, within any quota.

    Part of a core counts as one.
    """
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(allowed, cpu_quota.in_cores()))
