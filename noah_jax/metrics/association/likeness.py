"""Who counts as alike by one column."""

import dataclasses
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Int

from noah_jax.data.columns import levels_of
from noah_jax.data.distinct import distinct_rows
from noah_jax.data.hypergraph import Hypergraph
from noah_jax.data.ragged import Edges
from noah_jax.data.sources import SourceColumn

BY_VALUE, BY_QUARTILE = "value", "quartile"


@dataclasses.dataclass(frozen=True, eq=False)
class Likeness:
    """A *level* is one distinct cell of a column. Two nodes are alike if their levels have a value in common.

    Attributes:
        level: each node's. Level 0 has no value, so a missing cell is like nothing.
        holds: for a column of lists, which values each level has. In any other column each level is one value.
        name: of the reading, if its column has two.
    """

    level: Int[np.ndarray, " num_nodes"]
    num_levels: int
    holds: Bool[np.ndarray, "num_levels num_values"] | None = None
    name: str = ""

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


def may_be_codes(nodes: Hypergraph, source: SourceColumn) -> bool:
    """Whole numbers that most nodes share with another, unless the user has said where to cut them."""
    column = source.column
    if column.kind != "number" or (np.asarray(column.numbers) % 1).any():
        return False
    holders = np.unique(column.values[~column.missing], return_counts=True)[1]
    is_cut = any(rule.get("given") for rule in nodes.encoding if rule["column"] == column.name)
    return bool(2 * holders[holders > 1].sum() >= holders.sum()) and not is_cut


def readings_of(hypergraph: Hypergraph, source: SourceColumn, nodes: Int[np.ndarray, " num_nodes"]) -> list[Likeness]:
    """Who is alike among the given nodes. Whole numbers may have two readings."""
    column = source.column
    if column.kind == "several":
        bits = hypergraph.attributes[nodes, source.attributes]
        holds, level = distinct_rows(np.vstack([np.zeros((1, bits.shape[1]), bool), bits]))
        return [Likeness(level[1:], len(holds), holds)]

    def by(value: Int[np.ndarray, " all_nodes"], name: str = "") -> Likeness:
        return same_value(np.where(column.missing, 0, value + 1)[nodes], name)

    if column.kind == "category":
        return [by(column.codes)]
    # The bits that are set count the cuts below a number, and are a flag's value however it was spelt.
    band = hypergraph.attributes[:, source.attributes].sum(1)
    value, is_known = levels_of(column), ~column.missing
    if may_be_codes(hypergraph, source) and len(np.unique(band[is_known])) < len(np.unique(value[is_known])):
        return [by(value, BY_VALUE), by(band, BY_QUARTILE)]
    return [by(band)]


def same_value(value: Int[np.ndarray, " num_nodes"], name: str = "") -> Likeness:
    """The value 0 is like nothing, and so is one that a single node has."""
    is_shared = np.bincount(value) > 1
    is_shared[0] = False
    level_of_value = (np.cumsum(is_shared) * is_shared).astype(np.min_scalar_type(is_shared.sum()))
    return Likeness(level_of_value[value], int(is_shared.sum()) + 1, name=name)
