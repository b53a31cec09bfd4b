"""Communities: Leiden, which is Louvain with a refining step, on the clique expansion, with the small ones pooled."""

import numpy as np
from jaxtyping import Int, PRNGKeyArray
from scipy import sparse

from noah_jax.compute.arguments import with_checked_types
from noah_jax.compute.keys import check_key, numpy_rng
from noah_jax.data.hypergraph import Hypergraph, edge_by_node, edges_of
from noah_jax.data.shares import thinned
from noah_jax.models.settings import Setting, checked

RESOLUTION = Setting(float, 2.0, "How fine the communities are; 0 uses none.")
REFINEMENTS = Setting(int, 2, "Passes of Leiden's search for communities.", 1, 100)
# A smaller community holds so few sets of nodes that its hyperedges would come out as copies.
MIN_COMMUNITY_SIZE = 24
# Every step has a table with a column for each community.
MAX_COMMUNITIES, _MOST_IF_STREAMED = 512, 64
# Leiden takes a second or two for so many nodes. The others are placed in so many rounds of votes.
_MOST_SEARCHED, _VOTES = 2**14, 2
# So many pairs take Leiden some seconds and some hundred MB.
_MAX_PAIRS = 2**24


@with_checked_types
def find_communities(
    key: PRNGKeyArray, hypergraph: Hypergraph, resolution: float = 2.0, *, refinements: int = 2
) -> Int[np.ndarray, " num_nodes"]:
    """Finds communities on the host.

    Args:
        key: the source of randomness.
        hypergraph: whose nodes to group.
        resolution: higher is finer, and 0 gives one community.
        refinements: passes of Leiden's search.

    Returns:
        A community index for each node.

    Example:
        >>> noah_plus.find_communities(key, real).shape
        (120,)
    """
    check_key(key)
    resolution = checked("resolution", RESOLUTION, resolution)
    refinements = checked("refinements", REFINEMENTS, refinements)
    rng = numpy_rng(key)
    graph = _clique_expansion(rng, hypergraph)
    if resolution == 0 or graph.nnz == 0:
        return np.zeros(hypergraph.num_nodes, np.int32)
    labels = _by_leiden(rng, graph, resolution, refinements)
    # Numbered by their first nodes, whatever order the library gave them.
    _, first, labels = np.unique(labels, return_index=True, return_inverse=True)
    labels = np.argsort(np.argsort(first))[labels]
    most = _MOST_IF_STREAMED if hypergraph.overall.is_large else MAX_COMMUNITIES
    return _pool_small(hypergraph, labels, max(MIN_COMMUNITY_SIZE, -(-hypergraph.num_nodes // most)))


def _by_leiden(
    rng: np.random.Generator, graph: sparse.csr_array, resolution: float, refinements: int
) -> Int[np.ndarray, " num_nodes"]:
    """Searches among the busiest nodes. Each other node then joins the community to which it has the most weight."""
    from graspologic_native import leiden_csr

    labels = -1 - np.arange(graph.shape[0])
    busiest = np.sort(np.argsort(-graph.sum(1), kind="stable")[:_MOST_SEARCHED])
    among = graph[busiest][:, busiest]
    lonely = busiest[np.diff(among.indptr) == 0]
    if among.nnz:
        arrays = (among.indptr.astype(np.int64), among.indices.astype(np.int32), among.data)
        _, found = leiden_csr(*arrays, len(busiest), resolution, iterations=refinements, seed=int(rng.integers(2**31)))
        labels[busiest[list(found)]] = list(found.values())
        labels[lonely] = -1 - lonely
    for _ in range(_VOTES):
        voters, others = np.flatnonzero(labels >= 0), np.flatnonzero(labels < 0)
        ballots = sparse.csr_array((np.ones(len(voters)), (voters, labels[voters])), graph.shape)
        votes = graph[others] @ ballots
        rows = np.repeat(others, np.diff(votes.indptr))
        order = np.lexsort((votes.data + 1e-6 * rng.random(votes.nnz), rows))
        labels[rows[order]] = votes.indices[order]  # the last of a row has the most
    return labels


def _clique_expansion(rng: np.random.Generator, hypergraph: Hypergraph) -> sparse.csr_array:
    """Each pair of a hyperedge weighs 1 / |e|. Where pairs are too many, a sample of them stands in."""
    edges, shape = edges_of(thinned(hypergraph, _MAX_PAIRS // 2)), (hypergraph.num_nodes,) * 2
    sizes = edges.sizes
    if np.square(sizes, dtype=float).sum() <= _MAX_PAIRS:
        incidence = edge_by_node(edges, hypergraph.num_nodes)
        graph = sparse.csr_array(sparse.triu(incidence.T @ incidence.multiply(1 / sizes[:, None]), 1))
    else:
        one = np.sort(rng.integers(len(edges.members), size=_MAX_PAIRS // 2, dtype=np.int32))  # which the cache likes
        edge = edges.owners[one]
        ends = edges.members[one], edges.members[edges.offsets[edge] + rng.integers(sizes[edge])]
        graph = sparse.csr_array(((ends[0] != ends[1]).astype(float), ends), shape)
        graph.eliminate_zeros()
    return graph + graph.T


def _pool_small(hypergraph: Hypergraph, labels: np.ndarray, least: int) -> Int[np.ndarray, " num_nodes"]:
    """A tiny community would give its hyperedges away, so those with like attributes are pooled."""
    counts = np.bincount(labels)
    by_label = sparse.csr_array((1 / counts[labels], (labels, np.arange(len(labels)))))
    is_used = by_label @ hypergraph.degrees > 0
    small = np.flatnonzero((counts < least) & is_used)
    pooled = np.where(is_used, np.arange(len(counts)), len(counts))
    means = (by_label[small] @ sparse.csr_array(hypergraph.attributes, dtype=np.float32)).toarray()
    means -= hypergraph.attributes.mean(0, keepdims=True)
    means /= np.linalg.norm(means, axis=1, keepdims=True) + 1e-9
    # The largest free one takes its nearest by cosine until it is large enough. The last few join the pool before.
    is_free, pool = np.ones(len(small), bool), None
    for first in np.argsort(-counts[small], kind="stable"):
        if not is_free[first]:
            continue
        free = np.flatnonzero(is_free)
        distances = np.where(free == first, -np.inf, -(means @ means[first])[free])
        nearest = free[np.argsort(distances, kind="stable")]
        total = np.cumsum(counts[small[nearest]])
        taken = nearest[: np.searchsorted(total, least) + 1]
        pool = small[first] if total[-1] >= least or pool is None else pool
        pooled[small[taken]], is_free[taken] = pool, False
    return np.unique(pooled[labels], return_inverse=True)[1].astype(np.int32)
