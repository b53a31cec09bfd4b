"""The counts that describe a hypergraph."""

import numpy as np

from noah_jax.data.hypergraph import Hypergraph, edges_of
from noah_jax.data.ragged import starts_of_runs


def summarize_hypergraph(hypergraph: Hypergraph) -> dict[str, int]:
    return {
        "num_nodes": hypergraph.num_nodes,
        "num_edges": hypergraph.num_edges,
        "num_memberships": hypergraph.num_memberships,
        "num_attributes": hypergraph.num_attributes,
        "num_isolated_nodes": int((hypergraph.degrees == 0).sum()),
        "num_singletons": int((hypergraph.sizes == 1).sum()),
        "num_repeated_edges": int((~starts_of_runs(np.sort(edges_of(hypergraph).fingerprints()))).sum()),
        "largest_edge": int(hypergraph.sizes.max(initial=0)),
    }
