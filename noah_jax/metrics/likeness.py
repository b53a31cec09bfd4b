"""Whether nodes meet their like more often than chance would have it."""

import numpy as np
from jaxtyping import Int
from scipy import sparse

from noah_jax.data.hypergraph import edge_by_node
from noah_jax.data.ragged import Edges

_MAX_MEMBERSHIPS = 200_000


def permutation_test(
    rng: np.random.Generator, edges: Edges, values: Int[np.ndarray, " num_nodes"], count: int
) -> float:
    """The two-sided p-value of the like pairs, among ``count`` shuffles of the values over the nodes.

    Shuffling nodes keeps the hypergraph as it is, with its hubs and repeated meetings.
    """
    edges = edges.take(np.arange(0, edges.num_edges, -(-len(edges.members) // _MAX_MEMBERSHIPS)))
    edges = edges.take(np.flatnonzero(edges.sizes > 1))
    used, members = np.unique(edges.members, return_inverse=True)
    if len(used) == 0:
        return 1.0
    incidence, weight = edge_by_node(Edges(edges.offsets, members), len(used)), 1 / (edges.sizes - 1)
    degrees, own = incidence.sum(0), incidence.T @ weight

    def excess(values: np.ndarray) -> float:
        """Like pairs beyond what the degrees explain, as in modularity."""
        counts = incidence @ sparse.csr_array((np.ones(len(used)), values, np.arange(len(used) + 1)))
        by_chance = (np.bincount(values, degrees) ** 2).sum() - (degrees**2).sum()
        return float(
            weight @ counts.power(2).sum(1)
            - own.sum()
            - by_chance * degrees.sum() / (degrees.sum() ** 2 - (degrees**2).sum())
        )

    observed, shuffled = excess(values[used]), np.array([excess(rng.permutation(values[used])) for _ in range(count)])
    beyond = min((shuffled >= observed - 1e-9).sum(), (shuffled <= observed + 1e-9).sum())
    return min(2 * (1 + beyond) / (1 + count), 1.0)
