"""The two sides of the regression: who is alike, and who is whose partner."""

import dataclasses
import operator
from collections.abc import Sequence
from functools import cached_property, partial, reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from noah_jax.compute.scratch import Spool, let_go
from noah_jax.data.columns import levels_of
from noah_jax.data.hypergraph import Hypergraph, edge_by_node, edges_of
from noah_jax.data.pieces import Passes
from noah_jax.data.ragged import Edges, offsets_of
from noah_jax.data.sources import SourceColumn, distinct_rows

# ----------------------------------------
# Who counts as alike by one column.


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


# ----------------------------------------
# W, the outcome of the regression: each membership picks one partner among the others in its hyperedge.
#
# So a hyperedge of size z adds its weight / (z − 1) to W_uv for each of its pairs. W can be far larger than the
# hypergraph, and is never built whole.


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
    like_by_edge: list[Float[np.ndarray, " num_edges"]]  # for each piece, the like pairs of e over z − 1
    total: float  # Σ_{u<v} W_uv x_uv
    minority: int  # the nodes outside the commonest level


class _Piece:
    """Some hyperedges in which two or more of the counted nodes meet. ``place`` numbers those, and is −1 elsewhere."""

    def __init__(self, place: Int[np.ndarray, " all_nodes"], edges: Edges, amounts: np.ndarray | int = 1) -> None:
        self.weight = amounts / np.maximum(edges.sizes - 1, 1)
        edges = Edges(edges.offsets, place[edges.members])
        if edges.members.min(initial=0) < 0:
            edges = edges.keep_members(edges.members >= 0)
        if len(kept := np.flatnonzero(edges.sizes > 1)) < edges.num_edges:
            edges, self.weight = edges.take(kept), self.weight[kept]
        self.edges, self.sizes = edges, edges.sizes
        self.incidence = edge_by_node(edges, int(place.max()) + 1)
        self.by_node = self.incidence.T
        # What a hyperedge adds to the degree of each member: its weight, unless some members are left out.
        self.picks = self.weight * (self.sizes - 1)

    @cached_property
    def owners(self) -> Int[np.ndarray, " num_memberships"]:
        return self.edges.owners.astype(np.intp)

    def like_companions(self, likeness: Likeness) -> Float[np.ndarray, " num_memberships"]:
        """How many others in its hyperedge are like each member. The members of one level are counted together."""
        level = likeness.level[self.edges.members]
        codes, bunch = np.unique(self.owners * likeness.num_levels + level, return_inverse=True)
        alike = np.bincount(bunch).astype(float)
        if likeness.holds is not None and len(codes):
            edge, bunch_level = np.divmod(codes, likeness.num_levels)
            bunches = Edges.from_sizes(np.bincount(edge), np.arange(len(codes)))
            alike = _alike_in_own_edge(likeness, bunches, bunch_level, alike)
        return np.where(level > 0, alike[bunch] - 1, 0)


class Partners:
    """W among the nodes that have a partner, which ``nodes`` lists and which are numbered anew here."""

    def __init__(
        self, hypergraph: Hypergraph, most_pairs: int, among: Bool[np.ndarray, " all_nodes"] | None = None
    ) -> None:
        weights = [] if hypergraph.weights is None else [hypergraph.weights]

        def passes_among(is_counted: Bool[np.ndarray, " all_nodes"]) -> Passes[_Piece]:
            place = np.where(is_counted, np.cumsum(is_counted) - 1, -1).astype(np.int32)
            return Passes(edges_of(hypergraph), partial(_Piece, place), hypergraph.processes, *weights)

        def by_node(piece: _Piece) -> list[np.ndarray]:
            return [piece.by_node @ np.column_stack([piece.picks, piece.weight, piece.sizes])]

        among = np.ones(hypergraph.num_nodes, bool) if among is None else among
        sums = np.zeros((hypergraph.num_nodes, 3))
        (sums[among],) = passes_among(among).sum(by_node)
        self.nodes, self.passes = np.flatnonzero(sums[:, 0]), passes_among(sums[:, 0] > 0)
        degrees, self.with_itself, self._row_lengths = sums[self.nodes].T.copy()
        self.degrees, self._most_pairs = degrees.round(9), most_pairs
        self.distinct_degrees = np.unique(self.degrees, return_inverse=True)
        self.lightest = 1 / max(hypergraph.overall.largest_size - 1, 1)

    @cached_property
    def typical_tie(self) -> float:
        """W_uv of the pair that a random membership picks, and at least 1. It is large where pairs meet often."""
        _, _, w, stands_for, _ = self.pairs
        return max(float(stands_for @ w**2 / (stands_for @ w)), 1)

    def observe(self, likeness: Likeness) -> Observed:
        def of_piece(piece: _Piece) -> tuple[np.ndarray, np.ndarray]:
            like_picks = piece.like_companions(likeness) * piece.weight[piece.owners]
            both = (like_picks, like_picks - piece.picks[piece.owners])
            by_baseline = np.array([np.bincount(piece.edges.members, picks, len(self.nodes)) for picks in both])
            return by_baseline, np.bincount(piece.owners, like_picks, len(piece.sizes)) / 2

        by_baseline, by_edge, ends = np.zeros((2, len(self.nodes))), Spool(float), []
        for of_nodes, of_edges in self.passes.map(of_piece):
            by_baseline += of_nodes
            by_edge.append(of_edges)
            ends.append(by_edge.length)
        by_baseline = self.passes.processes.sum(by_baseline)
        baseline = int(2 * by_baseline[0].sum() > self.degrees.sum())
        by_node, minority = by_baseline[baseline].copy(), len(self.nodes) - np.bincount(likeness.level).max()
        return Observed(baseline, by_node, np.split(by_edge.finish(), ends[:-1]), float(by_node.sum() / 2), minority)

    def squared_sums(
        self,
        weights: Float[np.ndarray, " num_columns"],
        columns: Sequence[Observed],
        p: Float[np.ndarray, " num_nodes"],
    ) -> tuple[float, float]:
        """Σ_u (Σ_v W_uv f_uv)² and Σ_e (Σ_{u<v in e} f_uv / (z − 1))², for f_uv = weights · x_uv − p_u − p_v."""
        baseline = weights @ [column.baseline for column in columns]

        def of_piece(piece: _Piece, *like_by_edge: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            in_edge = piece.incidence @ p
            by_edge = sum(
                map(np.multiply, weights, like_by_edge), -piece.picks * (baseline * piece.sizes / 2 + in_edge)
            )
            let_go(*like_by_edge)
            return piece.by_node @ (piece.weight * in_edge), by_edge @ by_edge

        of_companions, by_edges = self.passes.sum(of_piece, *(column.like_by_edge for column in columns))
        by_node = (self.with_itself - self.degrees) * p - of_companions
        for weight, column in zip(weights, columns, strict=True):
            by_node += weight * column.by_node
        return float(by_node @ by_node), float(by_edges)

    @cached_property
    def pairs(self) -> Pairs:
        """Rows of W are drawn with a chance that grows with their length, and weighted as Horvitz and Thompson do."""
        lengths, chance = self._row_lengths, np.ones(len(self.nodes))
        if lengths.sum() > self._most_pairs:
            chance = np.minimum(np.sqrt(lengths) * self._most_pairs / (lengths**1.5).sum(), 1)
        is_drawn = np.random.default_rng(0).random(len(chance)) < chance
        is_drawn[chance.argmax()] = True
        row_stands_for, rows = is_drawn / chance, np.flatnonzero(is_drawn)
        w = self._rows_of_w(rows)
        one, other = rows[w.row], w.col.astype(np.intp)
        is_first = (one < other) | ~is_drawn[other]
        one, other = one[is_first], other[is_first]
        return Pairs(one, other, w.data[is_first], (row_stands_for[one] + row_stands_for[other]) / 2, row_stands_for)

    def _rows_of_w(self, rows: Int[np.ndarray, " num_rows"]) -> sparse.coo_array:
        def of_piece(piece: _Piece) -> sparse.csr_array:
            of_rows = piece.incidence[:, rows].T.tocsr()
            of_rows.data = piece.weight[of_rows.indices]
            return of_rows @ piece.incidence

        own, processes = reduce(operator.add, self.passes.map(of_piece)).tocoo(), self.passes.processes
        if processes.size == 1:
            return own
        places = tuple(processes.concatenate(axis.astype(np.int32)) for axis in (own.row, own.col))
        return sparse.csr_array((processes.concatenate(own.data), places), own.shape).tocoo()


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
