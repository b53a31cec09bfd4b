"""The counts that describe a hypergraph."""

from typing import NamedTuple

from noah_jax.data.hypergraph import Hypergraph, edges_of
from noah_jax.data.large.census import Census
from noah_jax.data.large.shares import thinned
from noah_jax.metrics.copying import count_repeats
from noah_jax.metrics.mixing import ENOUGH_MEMBERSHIPS


class Outline(NamedTuple):
    """What a report draws of a hypergraph. Every process has it whole."""

    census: Census
    excerpt: Hypergraph  # all hyperedges, or of large data a random few

    @property
    def is_thinned(self) -> bool:
        return self.excerpt.num_edges < self.census.num_edges


def outline_of(hypergraph: Hypergraph) -> Outline:
    return Outline(hypergraph.census, thinned(hypergraph, ENOUGH_MEMBERSHIPS))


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
