"""The counts that describe a hypergraph."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from noah_jax.data.hypergraph import Hypergraph, edges_of
from noah_jax.data.large.census import Census
from noah_jax.metrics.copying import count_repeats
from noah_jax.metrics.spectrum import largest_singular_values

# How many singular values an outline has below so many memberships. Each costs several passes over them.
_SINGULAR_VALUES = ((10**5, 50), (2**23, 20), (np.inf, 3))


class Outline(NamedTuple):
    """What a plot of the structure shows."""

    census: Census
    singular_values: Float[np.ndarray, " count"]


def outline_of(hypergraph: Hypergraph, real: Hypergraph) -> Outline:
    """With as many singular values as the real data's has."""
    count = next(count for most, count in _SINGULAR_VALUES if real.census.num_memberships < most)
    return Outline(hypergraph.census, largest_singular_values(hypergraph, count))


def summarize_hypergraph(hypergraph: Hypergraph) -> dict[str, int]:
    census = hypergraph.census
    return {
        "num_nodes": hypergraph.num_nodes,
        "num_edges": census.num_edges,
        "num_memberships": census.num_memberships,
        "num_attributes": hypergraph.num_attributes,
        "num_isolated_nodes": int((census.degrees == 0).sum()),
        "num_singletons": census.count_of_size(1),
        "num_repeated_edges": count_repeats(edges_of(hypergraph)),
        "largest_edge": census.largest_size,
    }
