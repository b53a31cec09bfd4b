"""Large made-up hypergraphs, for the benchmarks."""

import numpy as np

from noah_jax import Hypergraph
from noah_jax.data.hypergraph import default_attribute_names
from noah_jax.data.ragged import Edges


def one_hot(num_nodes: int, num_edges: int, num_classes: int = 16, seed: int = 0) -> Hypergraph:
    """Sizes of mean 5, skewed degrees, and 70% of each hyperedge's members from one class."""
    rng = np.random.default_rng(seed)
    sizes = 2 + rng.poisson(3, num_edges)
    home = np.repeat(rng.integers(num_classes, size=num_edges, dtype=np.int32), sizes)
    classes = np.where(rng.random(len(home)) < 0.7, home, rng.integers(num_classes, size=len(home), dtype=np.int32))
    members = (rng.random(len(home)) ** 2 * (num_nodes // num_classes)).astype(np.int32) * num_classes + classes
    attributes = np.eye(num_classes, dtype=bool)[np.arange(num_nodes) % num_classes]
    edges = Edges.from_sizes(sizes, members).as_sets()
    return Hypergraph(*edges, attributes, range(num_nodes), default_attribute_names(num_classes))


def all_distinct(num_nodes: int, num_edges: int, num_attributes: int = 64, seed: int = 0) -> Hypergraph:
    """The same hyperedges, with fair coins as further attributes, so that no two nodes share a pattern."""
    base = one_hot(num_nodes, num_edges, seed=seed)
    coins = np.random.default_rng(seed).random((num_nodes, num_attributes - base.num_attributes)) < 0.5
    attributes = np.hstack([base.attributes, coins])
    return Hypergraph(base.offsets, base.members, attributes, base.node_ids, default_attribute_names(num_attributes))
