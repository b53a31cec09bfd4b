"""Who is with whom by a column's raw values, over hyperedges of two or more nodes."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from noah_jax.data.columns import Column, levels_of, mid_ranks
from noah_jax.data.hypergraph import edge_by_node
from noah_jax.data.ragged import Edges
from noah_jax.metrics.distances import wasserstein

_SHUFFLES, _MAX_MEMBERSHIPS = 3, 2_000_000


def mixing_table(edges: Edges, level: Int[np.ndarray, " num_nodes"]) -> sparse.csr_array:
    """The share of ordered pairs of members by their two levels. Each hyperedge weighs the same."""
    edges = edges.take(np.flatnonzero(edges.sizes > 1))
    counts = edge_by_node(Edges(edges.offsets, level[edges.members].astype(np.int32)), int(level.max()) + 1)
    weighted = sparse.diags_array(1 / (edges.sizes * (edges.sizes - 1.0)) / max(edges.num_edges, 1)) @ counts
    return sparse.csr_array(counts.T @ weighted - sparse.diags_array(weighted.sum(0)))


def homophily(edges: Edges, level: Int[np.ndarray, " num_nodes"]) -> float:
    """The share of pairs whose members have the same level."""
    return float(mixing_table(edges, level).trace())


def rank_spreads(edges: Edges, ranks: Float[np.ndarray, " num_nodes"]) -> Float[np.ndarray, " count"]:
    """The sample standard deviation in each hyperedge that has two or more known values, sorted."""
    edges = edges.keep_members(~np.isnan(ranks[edges.members]))
    owners, values, sizes = edges.owners, ranks[edges.members], edges.sizes
    means = np.bincount(owners, values, len(sizes)) / np.maximum(sizes, 1)
    squares = np.bincount(owners, (values - means[owners]) ** 2, len(sizes))
    return np.sort(np.sqrt(squares[sizes > 1] / (sizes[sizes > 1] - 1)))


def mixing_missed(
    real: Edges, samples: Sequence[Edges], columns: Sequence[Column]
) -> Float[np.ndarray, "samples columns"]:
    """Each sample's distance from the real mixing, over that of shuffled memberships: 1 is blind, 0 is perfect."""
    rng = np.random.default_rng(0)
    real, *samples = (
        e.take(np.arange(0, e.num_edges, -(-len(e.members) // _MAX_MEMBERSHIPS))) for e in (real, *samples)
    )
    shuffles = [Edges(real.offsets, rng.permutation(real.members)) for _ in range(_SHUFFLES)]
    missed = np.full((len(samples), len(columns)), np.nan)
    for index, column in enumerate(columns):
        if column.is_numeric:
            ranks = mid_ranks(column)
            target, *spreads = (rank_spreads(edges, ranks)[None] for edges in (real, *samples, *shuffles))
            distances = np.array([wasserstein(target, spread)[0] for spread in spreads])
        else:
            target, *tables = (mixing_table(edges, levels_of(column)) for edges in (real, *samples, *shuffles))
            distances = np.array([abs(table - target).sum() / 2 for table in tables])
        if (blind := distances[len(samples) :].mean()) > 1e-12:
            missed[:, index] = distances[: len(samples)] / blind
    return missed
