"""Arrays that may outgrow memory. A long one lies in a scratch file, and is mapped.

The files are in Python's folder for temporary files. They have no name, so they are gone however the process ends.
"""

import contextlib
import mmap
import tempfile
from collections.abc import Iterator
from typing import IO

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from noah_jax.errors import InputError

# Up to here an array stays in memory, so that small jobs need no disk.
_MOST_BYTES_IN_MEMORY = 2**24


class _Mapping(mmap.mmap):
    """Tells our own read-only mappings from a caller's, whose pages may hold changes."""


class Spool:
    """A one-dimensional array that is written once, from start to end."""

    def __init__(self, dtype: DTypeLike) -> None:
        self.dtype, self.length = np.dtype(dtype), 0
        self._held = [np.zeros(0, dtype)]
        self._file: IO[bytes] | None = None

    def append(self, values: ArrayLike) -> None:
        self._held.append(np.ascontiguousarray(values, self.dtype))
        self.length += len(self._held[-1])
        if self.length * self.dtype.itemsize > _MOST_BYTES_IN_MEMORY:
            with _needing_room():
                self._file = self._file or tempfile.TemporaryFile(prefix="noah-")  # noqa: SIM115
                self._file.writelines(array.data for array in self._held)
            self._held.clear()

    def finish(self) -> np.ndarray:
        if self._file is None:
            return np.concatenate(self._held)
        with _needing_room(), self._file as file:
            file.flush()
            return np.ndarray(self.length, self.dtype, _Mapping(file.fileno(), 0, access=mmap.ACCESS_READ))


def let_go(*arrays: np.ndarray) -> None:
    """Hands the pages of spooled arrays back to the system's file cache, so that they do not count as ours."""
    for array in arrays:
        owner: object = array
        while isinstance(owner, np.ndarray):
            owner = owner.base
        if isinstance(owner, _Mapping) and hasattr(mmap, "MADV_DONTNEED"):
            owner.madvise(mmap.MADV_DONTNEED)


@contextlib.contextmanager
def _needing_room() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{tempfile.gettempdir()}: cannot hold the scratch files ({error.strerror}); "
            "name a folder with more room by --scratch or TMPDIR"
        ) from None
