"""A 0/1 sparse matrix times a dense one that is too large for the cache.

SciPy waits for each row that it reads. `numpy.take` has many reads under way at once, so fetching a stretch
of rows first and adding them up afterwards saves a third of the time.
"""

from itertools import pairwise

import numpy as np
from jaxtyping import Float
from scipy.sparse import csr_array

from noah_jax.data.ragged import Edges

LARGE_BYTES = 2**24
_STRETCH = 2**14


class RowSums:
    """Row i of the result is the sum of the rows that ``lists[i]`` names."""

    def __init__(self, lists: Edges) -> None:
        cuts = np.unique(
            [0, *np.searchsorted(lists.offsets, np.arange(0, len(lists.members), _STRETCH)), lists.num_edges]
        )
        self.count, parts = lists.num_edges, [lists.slice(start, stop) for start, stop in pairwise(cuts)]
        longest = max(len(part.members) for part in parts)
        ones, places = np.ones(longest, np.float32), np.arange(longest, dtype=np.int32)
        self.stretches = []
        for start, (offsets, members) in zip(cuts, parts, strict=False):
            adder = csr_array((len(offsets) - 1, len(members)), dtype=np.float32)
            adder.data, adder.indices, adder.indptr = (
                ones[: len(members)],
                places[: len(members)],
                offsets.astype(np.int32),
            )
            self.stretches.append((start, members, adder))

    def __call__(
        self, rows: Float[np.ndarray, "length width"], out: np.ndarray | None = None
    ) -> Float[np.ndarray, "count width"]:
        out = np.empty((self.count, rows.shape[1]), rows.dtype) if out is None else out
        for start, members, adder in self.stretches:
            out[start : start + adder.shape[0]] = adder @ rows.take(members, axis=0)
        return out
