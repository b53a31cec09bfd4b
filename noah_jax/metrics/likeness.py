"""How often nodes meet their like, and how much of that could be chance."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from noah_jax.data.ragged import Edges
from noah_jax.metrics.meetings import random_pairs

_MOST_PAIRS, _MOST_CORRECTED_VALUES = 300_000, 32
_LOG_RATIOS = np.linspace(-12, 12, 241)


class Pairs(NamedTuple):
    """Pairs of members. A hyperedge's weight is its number of joins, which is its size less 1."""

    one: Int[np.ndarray, " num_pairs"]
    other: Int[np.ndarray, " num_pairs"]
    edge: Int[np.ndarray, " num_pairs"]
    weight: Float[np.ndarray, " num_pairs"]  # they sum to 1
    node_weight: Float[np.ndarray, " num_nodes"]  # so do these
    direct: float  # the share of pairs that have their hyperedge's seed in them


def member_pairs(rng: np.random.Generator, edges: Edges, num_nodes: int) -> Pairs:
    """All of them, or a sample if they are too many."""
    edges = edges.take(np.flatnonzero(edges.sizes > 1))
    sizes = edges.sizes
    if (sizes * (sizes - 1.0)).sum() / 2 <= _MOST_PAIRS:
        others = edges.take(edges.owners)
        one, edge = np.repeat(edges.members, others.sizes), np.repeat(edges.owners, others.sizes)
        one, other, edge = (part[one < others.members] for part in (one, others.members, edge))
        weight = 1 / sizes[edge]
    else:
        edge = np.sort(rng.choice(len(sizes), _MOST_PAIRS, p=(sizes - 1) / (sizes - 1).sum()))
        (one, other), weight = random_pairs(rng, edges, edge), np.ones(_MOST_PAIRS)
    weight /= weight.sum() or 1
    node_weight = (np.bincount(one, weight, num_nodes) + np.bincount(other, weight, num_nodes)) / 2
    return Pairs(one, other, edge, weight, node_weight, float(weight @ (2 / sizes[edge])))


def excess(pairs: Pairs, values: Int[np.ndarray, "num_nodes count"]) -> Float[np.ndarray, " count"]:
    """For each labelling, the share of like pairs less what the degrees explain, as in modularity."""
    like, weight = np.zeros(values.shape[1]), pairs.weight.astype(np.float32)
    step = max(2**18 // values.shape[1], 1)
    for start in range(0, len(weight), step):
        span = slice(start, start + step)
        like += weight[span] @ (values[pairs.one[span]] == values[pairs.other[span]]).astype(np.float32)
    width = int(values.max()) + 1
    if width == 2:
        shares = np.column_stack([ones := pairs.node_weight @ values, 1 - ones])
    else:
        codes = (values + width * np.arange(values.shape[1])[None]).ravel()
        shares = np.bincount(codes, np.repeat(pairs.node_weight, values.shape[1]), width * values.shape[1]).reshape(
            -1, width
        )
    return like - (shares**2).sum(1)


def rough_z_scores(pairs: Pairs, values: list[np.ndarray]) -> Float[np.ndarray, " count"]:
    """The size of each labelling's excess, in deviations of independent hyperedges that ignore it."""
    by_edge = np.bincount(pairs.edge, pairs.weight)
    blocks = (np.column_stack(values[start : start + 128]) for start in range(0, len(values), 128))
    shares = [np.bincount(value, pairs.node_weight) for value in values]
    variances = np.array([p @ p - 2 * (p**3).sum() + (p @ p) ** 2 for p in shares]) * (by_edge @ by_edge)
    found = np.concatenate([np.zeros(0), *(excess(pairs, block) for block in blocks)])
    return abs(found) / np.sqrt(np.maximum(variances, 0) + pairs.weight.max() ** 2 / 2)


def sampling_variance(pairs: Pairs, value: Int[np.ndarray, " num_nodes"], log_ratio: float = 0.0) -> float:
    """That of the share of like pairs at fixed shares of the values, if hyperedges were independent."""
    shares = np.bincount(value, pairs.node_weight)
    slopes = 2 * shares
    if log_ratio and len(shares) <= _MOST_CORRECTED_VALUES:
        nudged = np.vstack([shares, shares[None] + 1e-5 * (np.eye(len(shares)) - shares[None])])
        expected = _expected_like(nudged, np.full(len(nudged), log_ratio), pairs.direct)
        slopes = (expected[1:] - expected[0]) / 1e-5
    one, other = value[pairs.one], value[pairs.other]
    influence = (one == other) - (slopes[one] + slopes[other]) / 2
    by_edge = np.bincount(pairs.edge, pairs.weight * (influence - pairs.weight @ influence))
    return float(by_edge @ by_edge + pairs.weight.max() ** 2 / 2)


def log_ratio_interval(
    pairs: Pairs, value: Int[np.ndarray, " num_nodes"], log_ratio: float, variance: float
) -> tuple[float, float]:
    """The log ratios whose share of like pairs is within 1.96 deviations of that of the given one."""
    shares = np.bincount(value, pairs.node_weight)
    expected = _expected_like(np.tile(shares, (len(_LOG_RATIOS), 1)), log_ratio + _LOG_RATIOS, pairs.direct)
    middle = len(expected) // 2
    gaps = abs(expected - expected[middle])
    low, high = (
        np.interp(1.96 * variance**0.5, np.maximum.accumulate(gaps[side]), _LOG_RATIOS[side])
        for side in (slice(middle, None, -1), slice(middle, None))
    )
    return float(log_ratio + low), float(log_ratio + high)


def _expected_like(
    shares: Float[np.ndarray, "count num_values"], log_ratios: Float[np.ndarray, " count"], direct: float
) -> Float[np.ndarray, " count"]:
    """A seed of value i meets value j at the rate a_i a_j, times the ratio if i = j. Joiners meet through a seed."""
    ratio, shares = np.exp(log_ratios)[:, None], np.maximum(shares, 1e-12)
    a = shares / np.sqrt(1 + (ratio - 1) * shares)
    for _ in range(60):
        a = np.sqrt(a * shares / (a.sum(1, keepdims=True) + (ratio - 1) * a))
    through_seed = a**2 * ((a**2).sum(1, keepdims=True) + (ratio**2 - 1) * a**2) / shares
    return (direct * ratio * a**2 + (1 - direct) * through_seed).sum(1)


def shuffles(
    rng: np.random.Generator, strata: Int[np.ndarray, " num_nodes"], count: int
) -> Int[np.ndarray, "num_nodes count"]:
    """Random permutations that keep each node within its stratum."""
    strata, found = strata.astype(np.min_scalar_type(strata.max())), np.empty((count, len(strata)), np.int32)
    places = np.argsort(strata, kind="stable")
    for row in found:
        order = rng.permutation(len(strata))
        row[places] = order[np.argsort(strata[order], kind="stable")]
    return np.ascontiguousarray(found.T)
