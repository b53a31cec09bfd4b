"""Who is with whom by a column's raw values, over hyperedges of two or more nodes."""

from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from noah_jax.compute.processes import ALONE, Processes
from noah_jax.data.columns import Column, levels_of, mid_ranks
from noah_jax.data.hypergraph import edge_by_node
from noah_jax.data.ragged import Edges
from noah_jax.metrics.distances import wasserstein

# Large data is thinned to so many memberships first, which give a mixing table to a tenth of a percent.
ENOUGH_MEMBERSHIPS = 2_000_000
# Shuffles differ little from each other.
_SHUFFLES = 3
# A meaningless column beats all deals one time in 40, and hardly ever lies ten deviations above the first five.
_FEWEST_DEALS, _MOST_DEALS, _PLAIN = 5, 39, 10


def mixing_table(
    edges: Edges,
    level: Int[np.ndarray, " num_nodes"],
    num_levels: int = 0,
    weight_of_size: Callable[[np.ndarray], np.ndarray] = np.ones_like,
) -> sparse.csr_array:
    """The share of ordered pairs of members by their two levels. By default each hyperedge weighs the same."""
    edges = edges if (edges.sizes > 1).all() else edges.take(np.flatnonzero(edges.sizes > 1))
    levels = Edges(edges.offsets, level[edges.members].astype(np.int32))
    counts = edge_by_node(levels, num_levels or int(level.max()) + 1)
    weights = weight_of_size(edges.sizes)
    weight_of_pair = weights / (edges.sizes * (edges.sizes - 1.0)) / (weights.sum() or 1)
    weighted = sparse.diags_array(weight_of_pair) @ counts
    with_itself = sparse.diags_array(weighted.sum(0))
    return sparse.csr_array(counts.T @ weighted - with_itself)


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
    real: Edges, samples: Sequence[Edges], columns: Sequence[Column], processes: Processes = ALONE
) -> Float[np.ndarray, "samples columns"]:
    """Each sample's distance from the real mixing, over that of shuffled memberships: 1 is blind, 0 is perfect."""
    rng = np.random.default_rng(0)
    shuffles = [Edges(real.offsets, rng.permutation(real.members)) for _ in range(_SHUFFLES)]

    def of_column(column: Column) -> list[float]:
        of_samples, of_shuffles = np.split(_distances(column, real, [*samples, *shuffles]), [len(samples)])
        blind = of_shuffles.mean()
        return (of_samples / (blind if blind > 1e-12 else np.nan)).tolist()

    return np.reshape(processes.divide(of_column, columns), (len(columns), len(samples))).T


def is_within_chance(real: Edges, column: Column) -> bool:
    """Whether the real mixing is no further from that of shuffled memberships than it is for a column without meaning.

    Such a column is this one dealt out to the nodes afresh, which keeps hubs and repeated meetings. The test is
    sequential (Besag and Clifford, 1991): it ends at the first deal that is as far, or once the answer is plain.
    """
    rng = np.random.default_rng(0)
    shuffle, used = Edges(real.offsets, rng.permutation(real.members)), np.flatnonzero(np.bincount(real.members))
    own, dealt = _distances(column, real, [shuffle])[0], list[float]()
    for _ in range(_MOST_DEALS):
        rows = np.arange(len(column.codes))
        rows[used] = rng.permutation(used)
        dealt.append(_distances(column.take(rows), real, [shuffle])[0])
        if not own > dealt[-1] + 1e-12:
            return True
        if len(dealt) >= _FEWEST_DEALS and own > np.mean(dealt) + _PLAIN * np.std(dealt):
            break
    return False


def _distances(column: Column, real: Edges, others: Sequence[Edges]) -> Float[np.ndarray, " num_others"]:
    if column.is_numeric:
        ranks = mid_ranks(column)
        target, *spreads = (rank_spreads(edges, ranks)[None] for edges in (real, *others))
        return np.array([wasserstein(target, spread)[0] for spread in spreads])
    level = levels_of(column)
    target, *tables = (mixing_table(edges, level) for edges in (real, *others))
    return np.array([abs(table - target).sum() / 2 for table in tables])
