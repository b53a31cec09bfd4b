"""The processes that share a job, and their exchanges of host arrays through JAX's collectives.

Every process has to make the same exchanges in the same order, and from its main thread.
"""

import contextlib
import functools
import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from noah_jax.compute.lengths import even_span, rounded_up, stacked
from noah_jax.compute.threads import in_order
from noah_jax.errors import InputError, SharedError

# Each shape of an exchange is a program of its own, so arrays are padded to one of a few lengths.
_LEAST_LENGTH, _LENGTHS_PER_DOUBLING = 64, 4


class Processes(NamedTuple):
    """This process is number ``place`` of ``size``. For a lone process, an exchange does nothing."""

    place: int = 0
    size: int = 1

    def sum(self, own: Any) -> np.ndarray:
        return np.asarray(own) if self.size == 1 else _exchange(np.asarray(own), "sum")

    def max(self, own: Any) -> np.ndarray:
        return np.asarray(own) if self.size == 1 else _exchange(np.asarray(own), "max")

    def gather(self, own: np.ndarray) -> list[np.ndarray]:
        """Every process's array. They may differ in length."""
        if self.size == 1:
            return [own]
        lengths = _exchange(np.array(len(own)), "stack")
        return _unpadded(_exchange(_padded([own], lengths)[0], "stack"), lengths)

    def concatenate(self, own: np.ndarray) -> np.ndarray:
        return own if self.size == 1 else np.concatenate(self.gather(own))

    def deal(self, for_each: Sequence[np.ndarray]) -> np.ndarray:
        """Sends one array to each process. Gives those that were sent to this one, end to end."""
        if self.size == 1:
            return for_each[0]
        lengths = _exchange(np.array(list(map(len, for_each))), "stack")  # by sender and receiver
        received = _exchange(_padded(for_each, lengths), "deal")[:, 0]
        return np.concatenate(_unpadded(received, lengths[:, self.place]))

    def share(self, own: Any) -> list[Any]:
        """Every process's JSON value."""
        return [json.loads(text.tobytes()) for text in self.gather(np.frombuffer(json.dumps(own).encode(), np.uint8))]

    def divide(self, work: Callable[[Any], Any], tasks: Sequence[Any]) -> list[Any]:
        """`map` for work that any process can do. They take the tasks in turn, and all get the JSON results."""
        results = self.share(list(in_order(work, tasks[self.place :: self.size])))
        return [results[index % self.size][index // self.size] for index in range(len(tasks))]

    def check_same(self, digest: str) -> None:
        """Processes that disagree about the job would hang, or mix their results."""
        if len(set(self.share(digest))) > 1:
            raise SharedError("the processes have different data, seeds or settings; start them all alike")

    @contextlib.contextmanager
    def failing_together(self) -> Iterator[None]:
        """For work without exchanges. All wait for it to end, and bad input in one stops all with its message."""
        message = ""
        try:
            yield
        except InputError as error:
            if self.size == 1:
                raise
            message = str(error)
        if messages := list(filter(None, self.share(message))):
            raise SharedError(*messages[0].split("\n"))

    def span(self, count: int) -> range:
        """This process's range of so many things."""
        return even_span(count, self.place, self.size)


ALONE = Processes()


def all_processes() -> Processes:
    import jax

    return Processes(jax.process_index(), jax.process_count())


def _padded(arrays: Sequence[np.ndarray], lengths: np.ndarray) -> np.ndarray:
    length = rounded_up(int(lengths.max()), _LEAST_LENGTH, _LENGTHS_PER_DOUBLING)
    return stacked(arrays, length, arrays[0].dtype)


def _unpadded(padded: np.ndarray, lengths: np.ndarray) -> list[np.ndarray]:
    return [row[:length] for row, length in zip(padded, lengths, strict=True)]


def _exchange(own: np.ndarray, how: str) -> np.ndarray:
    import jax

    by_process, program = _program(how)
    with jax.enable_x64(True):  # else counts and hashes would lose their upper halves
        return np.asarray(program(jax.make_array_from_process_local_data(by_process, own[None])).addressable_data(0))


@functools.cache
def _program(how: str) -> tuple[Any, Any]:
    """One device of each process takes part."""
    import jax
    from jax.sharding import Mesh, NamedSharding, PartitionSpec

    devices = [jax.local_devices(process)[0] for process in range(jax.process_count())]
    mesh = Mesh(np.array(devices), ("processes",))

    def combined(rows: jax.Array) -> jax.Array:
        return rows if how in ("stack", "deal") else getattr(rows, how)(0)

    result = NamedSharding(mesh, PartitionSpec(None, "processes") if how == "deal" else PartitionSpec())
    return NamedSharding(mesh, PartitionSpec("processes")), jax.jit(combined, out_shardings=result)
