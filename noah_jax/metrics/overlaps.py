"""What hyperedges have in common: pairs of members that meet again, and the overlap with the nearest other."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Int

from noah_jax.compute.threads import in_order
from noah_jax.data.hypergraph import edge_by_node
from noah_jax.data.ragged import Edges, spans

# Tables are made so many entries at a time, which is 32 MB.
_BLOCK_ENTRIES = 2**23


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


def meetings(
    edges: Edges, one: Int[np.ndarray, " count"], other: Int[np.ndarray, " count"]
) -> Float[np.ndarray, " count"]:
    """How many hyperedges hold both nodes of each pair. Pairs share their nodes, so they are read from a table."""
    by_node, order = edge_by_node(edges, int(edges.members.max()) + 1, np.float32).T.tocsr(), np.argsort(one)
    (ones, row), (others, column) = (np.unique(nodes[order], return_inverse=True) for nodes in (one, other))
    by_edge, found = by_node[others].T.tocsr(), np.zeros(len(one))
    for rows in blocks(len(ones), len(others)):
        pairs = slice(*np.searchsorted(row, [rows[0], rows[-1] + 1]))
        found[order[pairs]] = (by_node[ones[rows]] @ by_edge).toarray()[row[pairs] - rows[0], column[pairs]]
    return found


def largest_overlaps(edges: Edges, others: Edges, num_nodes: int, but_equal: bool = False) -> np.ndarray:
    """Each hyperedge's largest Jaccard overlap with one of the others, on request of those that differ from it."""
    incidence = edge_by_node(edges, num_nodes, np.float32)
    by_node = edge_by_node(others, num_nodes, np.float32).T.tocsr()
    sizes, other_sizes = edges.sizes.astype(np.float32), others.sizes.astype(np.float32)

    def of_block(rows: Int[np.ndarray, " count"]) -> Float[np.ndarray, " count"]:
        shared = incidence[rows] @ by_node
        counts = np.diff(shared.indptr)
        jaccard = shared.data / (np.repeat(sizes[rows], counts) + other_sizes[shared.indices] - shared.data)
        jaccard[but_equal & (jaccard == 1)] = 0
        return (counts > 0) * np.maximum.reduceat(np.append(jaccard, np.float32(0)), shared.indptr[:-1])

    width = int((incidence @ np.diff(by_node.indptr)).mean()) + 1
    return np.concatenate(list(in_order(of_block, blocks(edges.num_edges, width))))


def blocks(count: int, width: int) -> Iterator[np.ndarray]:
    """The rows of a table, a few at a time."""
    return iter(np.array_split(np.arange(count), min(count * width // _BLOCK_ENTRIES + 1, count)))
