"""Work on two threads, with its results in order."""

import collections
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

TaskT = TypeVar("TaskT")
ResultT = TypeVar("ResultT")

# NumPy, SciPy and JAX release the interpreter, but every thread holds arrays of its own.
_MOST_THREADS = 2


def num_threads() -> int:
    """A process that is bound to one core gets one, since two would only push each other's data out of the cache."""
    return min(len(os.sched_getaffinity(0)), _MOST_THREADS) if hasattr(os, "sched_getaffinity") else _MOST_THREADS


def in_order(work: Callable[[TaskT], ResultT], tasks: Iterable[TaskT], may_overlap: bool = True) -> Iterator[ResultT]:
    """`map` on a few threads, which stay only a little ahead of the reader, so that memory is bounded.

    Tasks that exchange data between devices or processes may not overlap, and are done by the calling thread.
    """
    if not may_overlap:
        yield from map(work, tasks)
        return
    count = num_threads()
    with ThreadPoolExecutor(count) as pool:
        under_way: collections.deque[Future[ResultT]] = collections.deque()
        for task in tasks:
            under_way.append(pool.submit(work, task))
            if len(under_way) > count:
                yield under_way.popleft().result()
        while under_way:
            yield under_way.popleft().result()
