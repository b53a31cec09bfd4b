"""Four plain facts on which a simulation's result rests: sizes, degrees, distinct partners and repeats."""

import functools
import operator
from typing import NamedTuple

import numpy as np
from jaxtyping import Int
from scipy import sparse

from noah_jax.data.hypergraph import Hypergraph, edge_by_node, edges_of
from noah_jax.data.large.pieces import map_pieces
from noah_jax.data.ragged import Edges
from noah_jax.metrics.copying import count_repeats
from noah_jax.metrics.distances import kolmogorov_smirnov

Histogram = Int[np.ndarray, " largest+1"]
# Partners are counted for as many nodes as have about so many companions in all, but for no fewer than the second.
_MOST_COMPANIONS, _LEAST_NODES = 2**21, 500


class Basics(NamedTuple):
    sizes: Histogram
    degrees: Histogram
    partners: Histogram  # of the nodes, by how many others they ever meet
    repeats: float  # the share of the hyperedges that equal an earlier one


BASICS = Basics._fields


def measure_basics(hypergraph: Hypergraph) -> Basics:
    census = hypergraph.census
    repeats = count_repeats(edges_of(hypergraph), hypergraph.team) / census.num_edges
    return Basics(census.of_size, np.bincount(census.degrees), np.bincount(count_partners(hypergraph)), repeats)


def basic_distances(real: Basics, generated: Basics) -> dict[str, float]:
    of_histograms = (kolmogorov_smirnov(getattr(real, name), getattr(generated, name)) for name in BASICS[:3])
    return dict(zip(BASICS, (*of_histograms, abs(real.repeats - generated.repeats)), strict=True))


def count_partners(hypergraph: Hypergraph) -> Int[np.ndarray, " num_counted"]:
    """Of every node, or on large data of a fixed random choice of them."""
    census, num_nodes, team = hypergraph.census, hypergraph.num_nodes, hypergraph.team
    companions = census.of_size @ np.arange(len(census.of_size), dtype=float) ** 2
    count = max(int(num_nodes * _MOST_COMPANIONS / companions), _LEAST_NODES)
    nodes = np.sort(np.random.default_rng(0).permutation(num_nodes)[:count])

    def met_in(piece: Edges) -> sparse.csr_array:
        incidence = edge_by_node(piece, num_nodes, bool)
        return incidence[:, nodes].T.tocsr() @ incidence

    met = functools.reduce(operator.add, map_pieces(met_in, edges_of(hypergraph))).tocoo()
    rows, others = (team.concatenate(axis.astype(np.int32)) for axis in (met.row, met.col))
    return np.maximum(Edges.from_pairs(rows, others, len(nodes)).sizes - 1, 0)
