"""The processes that share a job, and their exchanges of host arrays through JAX's collectives.

Every process has to make the same exchanges in the same order, and from its main thread.
"""

import contextlib
import functools
import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from noah_jax.base.errors import InputError, SharedError

# A gathered length is rounded up to so many leading bits.
_BITS_OF_LENGTH = 3


class Team(NamedTuple):
    """This process is number ``place`` of ``size``. For a team of one, an exchange does nothing."""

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
        # Each shape is a program of its own, so the lengths are rounded up.
        step = 1 << max(int(lengths.max()).bit_length() - _BITS_OF_LENGTH, _BITS_OF_LENGTH)
        padded = np.zeros(((lengths.max() // step + 1) * step, *own.shape[1:]), own.dtype)
        padded[: len(own)] = own
        return [rows[:length] for rows, length in zip(_exchange(padded, "stack"), lengths, strict=True)]

    def concatenate(self, own: np.ndarray) -> np.ndarray:
        return own if self.size == 1 else np.concatenate(self.gather(own))

    def share(self, own: Any) -> list[Any]:
        """Every process's JSON value."""
        return [json.loads(text.tobytes()) for text in self.gather(np.frombuffer(json.dumps(own).encode(), np.uint8))]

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
            raise SharedError(messages[0])

    def span(self, count: int) -> range:
        """This process's stretch of so many things."""
        return range(count * self.place // self.size, count * (self.place + 1) // self.size)


ALONE = Team()


def all_processes() -> Team:
    import jax

    return Team(jax.process_index(), jax.process_count())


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
        return rows if how == "stack" else getattr(rows, how)(0)

    everywhere = NamedSharding(mesh, PartitionSpec())
    return NamedSharding(mesh, PartitionSpec("processes")), jax.jit(combined, out_shardings=everywhere)
