"""Work on two threads, with its results in order."""

import collections
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

TaskT = TypeVar("TaskT")
ResultT = TypeVar("ResultT")

# NumPy, SciPy and JAX release the interpreter, but every thread holds arrays of its own.
_THREADS = 2


def in_order(work: Callable[[TaskT], ResultT], tasks: Iterable[TaskT]) -> Iterator[ResultT]:
    """`map` on a few threads, which stay only a little ahead of the reader, so that memory is bounded."""
    with ThreadPoolExecutor(_THREADS) as pool:
        under_way: collections.deque[Future[ResultT]] = collections.deque()
        for task in tasks:
            under_way.append(pool.submit(work, task))
            if len(under_way) > _THREADS:
                yield under_way.popleft().result()
        while under_way:
            yield under_way.popleft().result()
