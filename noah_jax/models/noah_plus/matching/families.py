"""Real hyperedges come in *families*: one is a variation of another, which is its *parent*.

A model keeps the shape of the families and none of their members. Degree matching then lets each hyperedge inherit as
many members from its generated parent as the real one shares with its own.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse
from scipy.sparse import csgraph

from noah_jax.data.events import distinct_ones
from noah_jax.data.hypergraph import Hypergraph, edge_by_node, edges_of, with_edges
from noah_jax.data.pieces import collect, map_pieces
from noah_jax.data.ragged import Edges, offsets_of, ranks_within
from noah_jax.data.shares import gathered, thinned
from noah_jax.models.noah_plus.population import bucket_of

ByEdge = Int[Any, " num_edges"]


class Shapes(NamedTuple):
    """All that degree matching knows of the hyperedges. They are in the order of making, and so after their parents."""

    sizes: ByEdge
    first_communities: ByEdge  # that of the first member, or −1 for any
    parents: ByEdge  # the first of a family is its own
    shared: ByEdge  # how many members it has of its parent's

    @staticmethod
    def of(parameters: Mapping[str, np.ndarray]) -> "Shapes":
        return Shapes._make(parameters[name].astype(np.int32) for name in Shapes._fields)

    @property
    def are_children(self) -> Bool[np.ndarray, " num_edges"]:
        return self.parents != np.arange(len(self.parents))

    @property
    def are_repeats(self) -> Bool[np.ndarray, " num_edges"]:
        """Only these may equal an earlier hyperedge."""
        return (self.shared == self.sizes) & (self.shared == self.sizes[self.parents])

    def are_sound(self) -> bool:
        is_earlier = (self.parents <= np.arange(len(self.sizes))).all()
        return bool(is_earlier and (self.shared <= np.minimum(self.sizes, self.sizes[self.parents])).all())


def expected_uses(shapes: Shapes) -> Float[np.ndarray, " num_edges"]:
    """In how many hyperedges a member of each will be on average: in this one, and in descendants that inherit it."""
    chance_to_inherit = shapes.are_children * shapes.shared / np.maximum(shapes.sizes[shapes.parents], 1)
    total = np.zeros(len(shapes.sizes))
    in_generation: np.ndarray = np.ones(len(total))
    while in_generation.any():
        total += in_generation
        in_generation = np.bincount(shapes.parents, chance_to_inherit * in_generation, len(total))
    return total.astype(np.float32)


# ----------------------------------------
# Finds the real families. Two sets have the same MinHash with the chance of their Jaccard index (Broder, 1997), so
# near-duplicates lie side by side in an order by MinHashes.


# With so many orders, the strong links add up to within 5% of those among all pairs. Each goes by four 16-bit hashes.
_NUM_ORDERS, _HASHES_PER_ORDER = 24, 4
# A pair says too little to found a larger hyperedge. So two that hold it are linked to each other, and not through it.
_PAIR_HANDICAP = 0.2
# A sample of families goes by the nodes that are in less than this share of it, so that no one node's fill it. A
# hyperedge that has only busier ones goes by so many MinHashes together.
_MOST_OF_SAMPLE, _HASHES_OF_HUBS = 0.01, 3


def find_shapes(rng: np.random.Generator, edges: Edges, communities: Int[np.ndarray, " num_nodes"]) -> Shapes:
    """The families are a maximum spanning forest by the Jaccard index. A repeat is a child of the first of its kind."""
    first, group = distinct_ones(edges)
    parents, shared = _forest(rng, edges.take(first), len(communities))
    is_first = first[group] == np.arange(len(group))
    parents = first[np.where(is_first, parents[group], group)]
    shared = np.where(is_first, shared[group], edges.sizes)
    # The true order of joining is unseen, so a random member counts as the first.
    first_members = edges.members[edges.offsets[:-1] + rng.integers(edges.sizes)]
    return _in_order_of_making(Shapes(edges.sizes, communities[first_members], parents, shared))


def _forest(rng: np.random.Generator, edges: Edges, num_nodes: int) -> tuple[ByEdge, ByEdge]:
    """The parents of distinct hyperedges, and how many members they share. A family descends from its largest."""
    incidence, sizes, every = edge_by_node(edges, num_nodes, bool), edges.sizes, np.arange(edges.num_edges)

    def num_shared(one: np.ndarray, other: np.ndarray) -> Int[np.ndarray, " num_pairs"]:
        blocks = np.array_split(np.arange(len(one)), len(one) // len(every) + 1)
        return np.concatenate([np.diff((incidence[one[some]] * incidence[other[some]]).indptr) for some in blocks])

    one, other = _neighbours(rng, edges, num_nodes)
    shared = num_shared(one, other)
    jaccard, has_pair = shared / (sizes[one] + sizes[other] - shared), np.minimum(sizes[one], sizes[other]) == 2
    lengths = 2 - jaccard + _PAIR_HANDICAP * has_pair + 1e-6 * rng.random(len(one))
    links = sparse.csr_array((lengths * (shared > 1), (one, other)), (len(every),) * 2)  # chance explains one
    links.eliminate_zeros()
    forest = csgraph.minimum_spanning_tree(links)
    roots = np.flatnonzero(ranks_within(csgraph.connected_components(forest, directed=False)[1], -sizes) == 0)
    parents = csgraph.dijkstra(forest, False, roots, True, unweighted=True, min_only=True)[1]
    parents[roots] = roots
    return parents, (parents != every) * num_shared(every, parents)


def _neighbours(rng: np.random.Generator, edges: Edges, num_nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Distinct pairs that have two MinHashes in common, and follow each other in some order."""
    codes = []
    keys: np.ndarray = np.zeros(edges.num_edges, np.uint64)
    for turn in range(1 - _HASHES_PER_ORDER, _NUM_ORDERS):
        first_members = _first_members(edges, rng.permutation(num_nodes))
        keys = keys << 16 | rng.integers(2**16, size=num_nodes, dtype=np.uint64)[first_members]
        if turn >= 0:
            order = np.argsort(keys)
            ends = np.sort([order[:-1], order[1:]], axis=0)[:, np.diff(keys[order] >> 32) == 0]
            codes.append(ends[0] * edges.num_edges + ends[1])
    one, other = np.divmod(np.unique(np.concatenate(codes)), edges.num_edges)
    return one.astype(np.int32), other.astype(np.int32)  # as SciPy's graphs want them


def _first_members(edges: Edges, place: Int[np.ndarray, " num_nodes"]) -> ByEdge:
    """The lowest place that a member has in an order of the nodes. For a random order this is a MinHash."""
    return np.minimum.reduceat(place[edges.members], edges.offsets[:-1])


def sample_of_families(rng: np.random.Generator, hypergraph: Hypergraph, num_memberships: int) -> Hypergraph:
    """About so many memberships, in every process. Hyperedges are taken by their MinHash, and so with their like."""
    overall, num_nodes = hypergraph.overall, hypergraph.num_nodes
    share = min(num_memberships / overall.num_memberships, 1)
    is_hub = overall.degrees > _MOST_OF_SAMPLE * share * overall.num_edges
    places = [rng.permutation(num_nodes) + num_nodes * is_hub for _ in range(_HASHES_OF_HUBS)]
    uniform_draws = rng.random((_HASHES_OF_HUBS, 2 * num_nodes))

    def of_piece(piece: Edges) -> Edges:
        first, *others = (_first_members(piece, place) for place in places)
        of_hubs = sum(draws[other] for draws, other in zip(uniform_draws[1:], others, strict=True))
        return piece.take(np.flatnonzero((uniform_draws[0, first] + (first >= num_nodes) * of_hubs) % 1 < share))

    own = collect(map_pieces(of_piece, edges_of(hypergraph)))
    sample = with_edges(hypergraph, own, hypergraph.processes)
    # Where a few families are most of the data, no choice of whole ones is fair.
    is_fair = 2 / 3 < sample.overall.num_memberships / (share * overall.num_memberships) < 3 / 2
    return gathered(sample) if is_fair else thinned(hypergraph, num_memberships)


# ----------------------------------------
# Other shapes from the real ones.


# A hyperedge waits for its parent, so a longer line of descent is cut.
_MOST_GENERATIONS = 32
# A child whose members will be in more hyperedges than these begins a family, to choose among all nodes for the degree.
_MOST_INHERITED_USES = 16
# A child comes this share of a run after its parent, which is how much is under way at once.
_GENERATION_GAP = 0.06
# Small hyperedges have only a few Jaccard indices. This much noise lets a bound on those keep any share of the links.
_JITTER = 0.1


def _generations(parents: ByEdge) -> ByEdge:
    """How many ancestors each has, by pointer jumping."""
    ancestors, generations = parents, (parents != np.arange(len(parents))).astype(int)
    while (ancestors[ancestors] != ancestors).any():
        ancestors, generations = ancestors[ancestors], generations + generations[ancestors]
    return generations


def _in_small_families(shapes: Shapes) -> Shapes:
    """Cuts the long lines of descent, and from the youngest up, the children whose members will be used often."""
    generations, uses = _generations(shapes.parents) % _MOST_GENERATIONS, np.ones(len(shapes.sizes))
    for number in range(generations.max(), 0, -1):
        rows = np.flatnonzero((generations == number) & (uses <= _MOST_INHERITED_USES))
        np.add.at(uses, shapes.parents[rows], uses[rows] * shapes.shared[rows] / shapes.sizes[shapes.parents[rows]])
    return _with_links(shapes, (generations > 0) & (uses <= _MOST_INHERITED_USES))


def _in_order_of_making(shapes: Shapes) -> Shapes:
    """Each family is made in one go, in a random order. Those that need high degrees come while there are any."""
    count, shapes = len(shapes.sizes), _in_small_families(shapes)
    generations = _generations(shapes.parents)
    # In a depth-first order, a hyperedge comes after its parent and after all descendants of its earlier siblings.
    by_generation = [np.flatnonzero(generations == number) for number in range(generations.max() + 1)]
    family_sizes, place = np.ones(count, int), np.zeros(count, int)
    for rows in by_generation[:0:-1]:
        np.add.at(family_sizes, shapes.parents[rows], family_sizes[rows])
    lateness = np.random.default_rng(0).random(count) / expected_uses(shapes)
    roots = by_generation[0][np.argsort(lateness[by_generation[0]])]
    place[roots] = offsets_of(family_sizes[roots])[:-1]
    for rows in by_generation[1:]:
        rows = rows[np.argsort(shapes.parents[rows], kind="stable")]
        parents, before = shapes.parents[rows], np.cumsum(family_sizes[rows]) - family_sizes[rows]
        place[rows] = place[parents] + 1 + before - before[np.searchsorted(parents, parents)]
    order = np.argsort(place / count + _GENERATION_GAP * generations)
    ordered = Shapes._make(field[order].astype(np.int32) for field in shapes)
    return ordered._replace(parents=np.argsort(order).astype(np.int32)[ordered.parents])


def _with_links(shapes: Shapes, is_kept: Bool[np.ndarray, " num_edges"]) -> Shapes:
    """A repeat that loses its parent may still be one."""
    parents = np.where(is_kept, shapes.parents, np.arange(len(is_kept)))
    return shapes._replace(parents=parents, shared=shapes.shared * (is_kept | shapes.are_repeats))


def without_weak_links(shapes: Shapes, least_jaccard: Float[np.ndarray, " num_buckets"]) -> Shapes:
    """An overlap that chance gives anyway needs no parent."""
    sizes, _, parents, shared = shapes
    jaccard = shared / (sizes + sizes[parents] - shared) + np.random.default_rng(0).uniform(-1, 1, len(sizes)) * _JITTER
    return _in_order_of_making(_with_links(shapes, shapes.are_repeats | (jaccard >= least_jaccard[bucket_of(sizes)])))


def like_shapes(shapes: Shapes, rows: Int[np.ndarray, " count"], sizes: Int[np.ndarray, " count"]) -> Shapes:
    """Shapes like some ascending rows, in other sizes. The copies of a family stay apart.

    Where a parent is not among the rows, the last one of its size before it stands in.
    """
    every, count = np.arange(len(rows)), len(shapes.sizes)
    codes = shapes.sizes.astype(np.int64) * count + np.arange(count)
    by_code, wanted = np.argsort(codes[rows], kind="stable"), codes[shapes.parents[rows]]
    first, beyond = (np.searchsorted(codes[rows][by_code], wanted, side) for side in ("left", "right"))
    parents = by_code[np.minimum(first + every - np.searchsorted(rows, rows), beyond - 1)]
    is_found = (beyond > 0) & (shapes.sizes[rows[parents]] == wanted // count)
    parents = np.where(is_found, parents, every)
    shared = np.minimum(shapes.shared[rows] * is_found, np.minimum(sizes, sizes[parents]))
    return Shapes._make(field.astype(np.int32) for field in (sizes, shapes.first_communities[rows], parents, shared))
