"""The real node table, as trading sees it: which rows are rare, and which values go together."""

import functools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Int

from noah_jax.data.columns import levels_of
from noah_jax.data.distinct import distinct_nodes
from noah_jax.data.hypergraph import Hypergraph
from noah_jax.data.sources import SourceColumn
from noah_jax.data.synthetic.relations import find_relations, linked_columns

# Checking which values go together takes a pass for each pair of columns.
_MAX_CHECKED_COLUMNS = 64


class Rows:
    """A made-up row is given by its *holders*: for each column, a real node that has the value.

    Attributes:
        levels: each real node's value in each column, numbered.
        tokens: a random number for each of those, whose sum over a row is the row's hash.
        own: each real node's hash.
        sharing: how many real nodes have each one's row.
        unique: the hashes of the rows that only one real node has.
        relations: the orders and fixed gaps between its numbers.
        linked: a number for each column. Those that share one are traded together, and so keep their relations.
        is_checked: whether `have_met` may be asked.
    """

    def __init__(self, real: Hypergraph, sources: Sequence[SourceColumn]) -> None:
        self.real, self.sources = real, sources
        self.levels = np.column_stack([levels_of(column) for column, _ in sources])
        rng = np.random.default_rng(0)
        by_column = [rng.integers(0, 2**64, level.max() + 1, np.uint64)[level] for level in self.levels.T]
        self.tokens = np.column_stack(by_column)
        self.own = self.tokens.sum(1)
        distinct, row, counts = np.unique(self.own, return_inverse=True, return_counts=True)
        self.sharing, self.unique = counts[row], distinct[counts == 1]
        self.is_checked = len(sources) <= _MAX_CHECKED_COLUMNS
        self.relations = find_relations([column for column, _ in sources])
        self.linked = linked_columns(self.relations, len(sources))
        self._met: dict[tuple[int, int], np.ndarray] = {}  # by two columns, the pairs of values that occur

    def hashes(self, holders: Int[np.ndarray, "count num_columns"]) -> np.ndarray:
        return np.take_along_axis(self.tokens, holders, 0).sum(1)

    def are_own(self, holders: np.ndarray, rows: Int[np.ndarray, " count"]) -> Bool[np.ndarray, " count"]:
        """Whether some rows of the variants, which lie one below the other, are still their donors'."""
        return self.hashes(holders[rows]) == self.own[rows % len(self.own)]

    def have_met(self, one: int, its_holders: np.ndarray, other: int, other_holders: np.ndarray) -> np.ndarray:
        """Whether some real node has both values. Values that exclude each other so go on doing that."""
        if self.sources[one].column.is_numeric and self.sources[other].column.is_numeric:
            return np.ones(its_holders.shape, bool)
        first, second, base = self._coarse[one], self._coarse[other], len(self.own)
        if (one, other) not in self._met:
            self._met[one, other] = np.unique(first.astype(np.int64) * base + second)
        met, asked = self._met[one, other], first[its_holders].astype(np.int64) * base + second[other_holders]
        return met[np.searchsorted(met[:-1], asked)] == asked

    @functools.cached_property
    def _coarse(self) -> list[Int[np.ndarray, " num_nodes"]]:
        """For what goes together, a number counts by its quartile."""
        return [
            distinct_nodes(self.real.attributes[:, span], [column.missing[:, None]])[1] if column.is_numeric else level
            for (column, span), level in zip(self.sources, self.levels.T, strict=True)
        ]

    @functools.cached_property
    def exclusive_runs(self) -> Int[np.ndarray, " num_columns"]:
        """For each column, the first of its run of flags that no node has two of. A run is traded whole."""
        first, seen = np.arange(len(self.sources)), np.ones(len(self.own), bool)
        for index, (column, span) in enumerate(self.sources):
            has_flag = self.real.attributes[:, span.start] | (column.kind != "flag")
            is_apart = index > 0 and not (seen & has_flag).any()
            first[index], seen = (first[index - 1], seen | has_flag) if is_apart else (index, has_flag)
        return first
