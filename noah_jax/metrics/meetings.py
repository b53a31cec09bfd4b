"""Pairs of members, and how often they meet in other hyperedges."""

import numpy as np
from jaxtyping import Int

from noah_jax.data.hypergraph import edge_by_node
from noah_jax.data.ragged import Edges, spans

# So many hyperedges of the pairs' nodes are looked through at a time, which bounds the memory.
_LOOKUPS_AT_ONCE = 2**22


def random_pairs(
    rng: np.random.Generator, edges: Edges, rows: Int[np.ndarray, " count"]
) -> tuple[Int[np.ndarray, " count"], Int[np.ndarray, " count"]]:
    """Two distinct members of each of the given hyperedges, which have at least two."""
    sizes = edges.sizes[rows]
    first = rng.integers(sizes)
    second = (first + rng.integers(1, sizes)) % sizes
    return edges.members[edges.offsets[rows] + first], edges.members[edges.offsets[rows] + second]


def all_pairs(edges: Edges) -> tuple[Int[np.ndarray, " count"], Int[np.ndarray, " count"], Int[np.ndarray, " count"]]:
    """Each pair of members once: its hyperedge, its earlier member and its later one."""
    places, owners = np.arange(len(edges.members)), edges.owners
    num_later = edges.offsets[1:][owners] - places - 1
    later = edges.members[spans(places + 1, num_later)]
    return np.repeat(owners, num_later), np.repeat(edges.members, num_later), later


def meetings(edges: Edges, one: Int[np.ndarray, " count"], other: Int[np.ndarray, " count"]) -> np.ndarray:
    """How many hyperedges hold both nodes of each pair."""
    num_nodes = int(edges.members.max()) + 1
    by_node = edge_by_node(edges, num_nodes, bool).T.tocsr()
    degrees, codes = np.diff(by_node.indptr), edges.owners.astype(np.int64) * num_nodes + edges.members
    # Each hyperedge of the quieter node is looked up among the memberships of the busier one.
    quiet, busy = np.where(degrees[one] <= degrees[other], (one, other), (other, one))
    counts = []
    for piece in np.array_split(np.arange(len(one)), int(degrees[quiet].sum()) // _LOOKUPS_AT_ONCE + 1):
        theirs = Edges(by_node.indptr, by_node.indices).take(quiet[piece])
        wanted = theirs.members.astype(np.int64) * num_nodes + np.repeat(busy[piece], theirs.sizes)
        is_found = codes[np.searchsorted(codes[:-1], wanted)] == wanted
        counts.append(np.bincount(theirs.owners, is_found, len(piece)))
    return np.concatenate(counts)
