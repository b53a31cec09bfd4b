"""W, the outcome of the regression: each membership picks one partner among the others in its hyperedge.

So a hyperedge of size z adds 1 / (z − 1) to W_uv for each of its pairs. W can be far larger than the hypergraph,
and is never built whole.
"""

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from noah_jax.data.hypergraph import edge_by_node
from noah_jax.data.ragged import Edges, offsets_of, renumber
from noah_jax.metrics.association.likeness import Likeness

# This bounds the memory that pairs of members take.
_PAIRS_AT_ONCE = 2**20


class Pairs(NamedTuple):
    """The pairs that meet, each once, in all rows of W or in a sample of them."""

    one: Int[np.ndarray, " num_pairs"]
    other: Int[np.ndarray, " num_pairs"]
    w: Float[np.ndarray, " num_pairs"]
    stands_for: Float[np.ndarray, " num_pairs"]  # how many pairs; 1 if all rows are there
    row_stands_for: Float[np.ndarray, " num_nodes"]  # how many rows; 0 if it is not in the sample


class Observed(NamedTuple):
    """One column's indicator x_uv on the pairs that meet.

    x is 1 for a like pair and 0 for an unlike one, less ``baseline``. The node effects absorb any baseline, and with
    the commoner case as 0 the sums stay small and exact.
    """

    baseline: int
    by_node: Float[np.ndarray, " num_nodes"]  # Σ_v W_uv x_uv
    by_edge: Float[np.ndarray, " num_edges"]  # Σ_{u<v in e} x_uv / (z − 1)
    total: float  # Σ_{u<v} W_uv x_uv
    minority: int  # the nodes outside the commonest level


class Partners:
    """W among the nodes that have a partner, which ``nodes`` lists and which are numbered anew here."""

    def __init__(self, edges: Edges, most_pairs: int, among: Bool[np.ndarray, " all_nodes"] | None = None) -> None:
        weight = 1 / np.maximum(edges.sizes - 1, 1)
        edges = edges if among is None else edges.keep_members(among[edges.members])
        kept = np.flatnonzero(edges.sizes > 1)
        edges = edges.take(kept)
        self.nodes, members = renumber(edges.members)
        self.edges, self.weight = Edges(edges.offsets, members), weight[kept]
        self.owners = edges.owners.astype(np.intp)
        self.incidence = edge_by_node(self.edges, len(self.nodes))
        self.by_node = self.incidence.T
        # What a hyperedge adds to the degree of each member: 1, unless some members are left out.
        self.picks = self.weight * (edges.sizes - 1)
        self.degrees = (self.by_node @ self.picks).round(9)
        self.distinct_degrees = np.unique(self.degrees, return_inverse=True)
        self.lightest = float(self.weight.min())
        self.with_itself = self.by_node @ self.weight
        self.pairs = self._list_pairs(most_pairs)

    @cached_property
    def typical_tie(self) -> float:
        """W_uv of the pair that a random membership picks, and at least 1. It is large where pairs meet often."""
        _, _, w, stands_for, _ = self.pairs
        return max(float(stands_for @ w**2 / (stands_for @ w)), 1)

    def sums_over_pairs(
        self, values: Float[np.ndarray, " num_nodes"]
    ) -> tuple[Float[np.ndarray, " num_nodes"], Float[np.ndarray, " num_edges"]]:
        """Like `Observed`'s sums by node and by hyperedge, for x_uv = values_u + values_v."""
        in_edge = self.incidence @ values
        of_partners = self.by_node @ (self.weight * in_edge) - self.with_itself * values
        return self.degrees * values + of_partners, self.picks * in_edge

    def observe(self, likeness: Likeness) -> Observed:
        like_picks = self._like_companions(likeness) * self.weight[self.owners]
        baseline = int(2 * like_picks.sum() > self.degrees.sum())
        picks = like_picks - baseline * self.picks[self.owners]
        by_node = np.bincount(self.edges.members, picks, len(self.nodes))
        by_edge = np.bincount(self.owners, picks, self.edges.num_edges) / 2
        minority = len(self.nodes) - np.bincount(likeness.level).max()
        return Observed(baseline, by_node, by_edge, float(by_edge.sum()), minority)

    def _like_companions(self, likeness: Likeness) -> Float[np.ndarray, " num_memberships"]:
        """How many others in its hyperedge are like each member. The members of one level are counted together."""
        level = likeness.level[self.edges.members]
        codes, bunch = renumber(self.owners * likeness.num_levels + level)
        alike = np.bincount(bunch).astype(float)
        if likeness.holds is not None:
            edge, bunch_level = np.divmod(codes, likeness.num_levels)
            bunches = Edges.from_sizes(np.bincount(edge), np.arange(len(codes)))
            alike = _alike_in_own_edge(likeness, bunches, bunch_level, alike)
        return np.where(level > 0, alike[bunch] - 1, 0)

    def _list_pairs(self, most: int) -> Pairs:
        """Rows of W are drawn with a chance that grows with their length, and weighted as Horvitz and Thompson do."""
        lengths = self.by_node @ self.edges.sizes.astype(float)
        chance = np.ones(len(lengths))
        if lengths.sum() > most:
            chance = np.minimum(np.sqrt(lengths) * most / (lengths**1.5).sum(), 1)
        is_drawn = np.random.default_rng(0).random(len(chance)) < chance
        is_drawn[chance.argmax()] = True
        row_stands_for, rows = is_drawn / chance, np.flatnonzero(is_drawn)
        w = (self.incidence[:, rows].T.tocsr() @ sparse.diags_array(self.weight) @ self.incidence).tocoo()
        one, other = rows[w.row], w.col.astype(np.intp)
        is_first = (one < other) | ~is_drawn[other]
        one, other = one[is_first], other[is_first]
        return Pairs(one, other, w.data[is_first], (row_stands_for[one] + row_stands_for[other]) / 2, row_stands_for)


def _alike_in_own_edge(
    likeness: Likeness,
    bunches: Edges,
    level: Int[np.ndarray, " num_bunches"],
    count: Float[np.ndarray, " num_bunches"],
) -> Float[np.ndarray, " num_bunches"]:
    """For the members of one level in one hyperedge, how many members of that hyperedge share a value with them."""
    edge = bunches.owners
    pairs_before = offsets_of(bunches.sizes[edge])
    cuts = np.unique([*np.searchsorted(pairs_before, np.arange(0, pairs_before[-1], _PAIRS_AT_ONCE)), len(edge)])
    found = []
    for start, stop in pairwise(cuts):
        others = bunches.take(edge[start:stop])
        is_alike = likeness.are_alike(np.repeat(level[start:stop], others.sizes), level[others.members])
        found.append(np.add.reduceat(is_alike * count[others.members], others.offsets[:-1]))
    return np.concatenate(found)
