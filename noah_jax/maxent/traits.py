"""What the model sees of the node table, and what it counts of that in a hyperedge."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.sparse import csr_array

from noah_jax.data.hypergraph import Hypergraph, edge_by_node
from noah_jax.data.ragged import Edges
from noah_jax.data.sources import source_columns

# A node's single attributes are the bits of one word.
MOST_SINGLES = 32
# A wider table keeps fewer, since most of what it has to say is in its pools.
_SINGLES_OF_WIDE_TABLE = 16
# And none that is rarer than this: the chain is slow to bring the few holders of one given attribute together.
_LEAST_SHARE = 0.03
# Each pool is a part of the compiled chain.
_MOST_POOLS = 6


class Traits(NamedTuple):
    """A *single* attribute has statistics of its own. Those of a *pool* have one together: how many a pair shares."""

    singles: Int[np.ndarray, " num_singles"]
    pools: Bool[np.ndarray, "num_pools num_attributes"]


class Tally(NamedTuple):
    """All that φ needs to know of some hyperedges besides their sizes, in NumPy or in JAX."""

    holders: Float[np.ndarray, "num_singles num_edges"]  # the members that have each single attribute
    shared: Float[np.ndarray, "num_pools num_edges"]  # the attributes of each pool that pairs of members share


def no_traits(nodes: Hypergraph) -> Traits:
    return Traits(np.zeros(0, np.int32), np.zeros((0, nodes.num_attributes), bool))


def choose_traits(nodes: Hypergraph) -> Traits:
    """From the node table alone. Where not all can be single, those are that split the nodes most evenly."""
    share = nodes.attributes.mean(0)
    by_variance = np.argsort(-share * (1 - share), kind="stable")[: np.count_nonzero(share * (1 - share))]
    num_common = int((np.minimum(share, 1 - share) >= _LEAST_SHARE).sum())
    count = MOST_SINGLES if len(by_variance) <= MOST_SINGLES else min(_SINGLES_OF_WIDE_TABLE, num_common)
    is_pooled = np.isin(np.arange(nodes.num_attributes), by_variance[count:])
    return Traits(np.sort(by_variance[:count]).astype(np.int32), _pools(nodes, is_pooled))


def _pools(nodes: Hypergraph, is_pooled: Bool[np.ndarray, " num_attributes"]) -> Bool[np.ndarray, "num_pools _"]:
    """The widest columns get a pool each, and all others share one."""
    pool = np.zeros(nodes.num_attributes, int)
    if is_pooled.any():
        spans = (source.attributes for source in source_columns(nodes))
        wide = [span for span in spans if span.stop - span.start > 1 and is_pooled[span].any()]
        for index, span in enumerate(sorted(wide, key=lambda span: -is_pooled[span].sum())[: _MOST_POOLS - 1], 1):
            pool[span] = index
    return (np.unique(pool[is_pooled])[:, None] == pool[None]) & is_pooled[None]


class Counter:
    """Tallies hyperedges on the host, in exact arithmetic."""

    def __init__(self, nodes: Hypergraph, traits: Traits) -> None:
        self.singles = csr_array(nodes.attributes[:, traits.singles], dtype=np.int8)
        self.pools = [csr_array(nodes.attributes[:, pool], dtype=np.int8) for pool in traits.pools]

    def __call__(self, edges: Edges) -> Tally:
        incidence = edge_by_node(edges, self.singles.shape[0], np.int64)
        shared = np.zeros((len(self.pools), edges.num_edges))
        for index, pool in enumerate(self.pools):
            holders = incidence @ pool
            shared[index] = ((holders * holders).sum(1) - holders.sum(1)) // 2  # c holders make c (c − 1) / 2 pairs
        return Tally((incidence @ self.singles).toarray().T.astype(float), shared)
