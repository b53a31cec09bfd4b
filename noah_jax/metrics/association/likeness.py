"""Who counts as alike by one column."""

import dataclasses
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Int

from noah_jax.data.distinct import distinct_rows
from noah_jax.data.hypergraph import Hypergraph
from noah_jax.data.ragged import Edges
from noah_jax.data.sources import SourceColumn


@dataclasses.dataclass(frozen=True, eq=False)
class Likeness:
    """A *level* is one distinct cell of a column. Two nodes are alike if their levels have a value in common.

    Attributes:
        level: each node's. Level 0 has no value, so a missing cell is like nothing.
        holds: for a column of lists, which values each level has. In any other column each level is one value.
    """

    level: Int[np.ndarray, " num_nodes"]
    num_levels: int
    holds: Bool[np.ndarray, "num_levels num_values"] | None = None

    def are_alike(self, one: Int[np.ndarray, "*pairs"], other: Int[np.ndarray, "*pairs"]) -> Bool[np.ndarray, "*pairs"]:
        """For pairs of levels."""
        if self.holds is None:
            return (one == other) & (one > 0)
        alike = np.zeros(np.broadcast_shapes(one.shape, other.shape), bool)
        for word in self._words:
            alike |= (word[one] & word[other]) != 0
        return alike

    def values(self) -> Edges:
        """The values of each level, in ascending order."""
        if self.holds is None:
            return Edges.from_sizes(np.minimum(np.arange(self.num_levels), 1), np.arange(self.num_levels - 1))
        return Edges.from_sizes(self.holds.sum(1), np.nonzero(self.holds)[1])

    @cached_property
    def _words(self) -> Int[np.ndarray, "num_words num_levels"]:
        """`holds`, 64 values to a number."""
        assert self.holds is not None
        padded = np.pad(self.holds, ((0, 0), (0, -self.holds.shape[1] % 64)))
        return np.ascontiguousarray(np.packbits(padded, axis=1)).view(np.uint64).T.copy()


def likeness_of(hypergraph: Hypergraph, source: SourceColumn, nodes: Int[np.ndarray, " num_nodes"]) -> Likeness:
    """Among the given nodes. Numbers are alike between the same two cuts, which are the quartiles by default."""
    column = source.column
    if column.kind == "several":
        bits = hypergraph.attributes[nodes, source.attributes]
        holds, level = distinct_rows(np.vstack([np.zeros((1, bits.shape[1]), bool), bits]))
        return Likeness(level[1:], len(holds), holds)
    # The bits that are set count the cuts below a number, and are a flag's value however it was spelt.
    value = column.codes if column.kind == "category" else hypergraph.attributes[:, source.attributes].sum(1)
    value = np.where(column.missing, 0, value + 1)[nodes]
    # A value that one node has is like nothing too.
    is_shared = np.bincount(value) > 1
    is_shared[0] = False
    level_of_value = np.cumsum(is_shared) * is_shared
    return Likeness(level_of_value.astype(np.min_scalar_type(is_shared.sum()))[value], int(is_shared.sum()) + 1)
