"""Distances between distributions, and ranks over several distances."""

import numpy as np
from jaxtyping import Float

# The gaps of so many steps of the quantile functions stay in the cache.
_STEPS_AT_ONCE = 2**15

Rows = Float[np.ndarray, "num_attributes _count"]


def wasserstein(first: Rows, second: Rows) -> Float[np.ndarray, " num_attributes"]:
    """The 1-Wasserstein distance between each pair of sorted rows. An empty row counts as a single 0."""
    first, second = (rows if rows.shape[1] else np.zeros((len(rows), 1)) for rows in (first, second))
    # With lengths a and b, the quantile functions step only at multiples of 1 / (a b), which is the unit here.
    a, b = first.shape[1], second.shape[1]
    total, stride = np.zeros(len(first)), _STEPS_AT_ONCE * min(a, b)
    for low in range(0, a * b, stride):
        high = min(low + stride, a * b)
        multiples = [np.arange(low + -low % step, high, step) for step in (a, b)]
        steps = np.sort(np.concatenate([[low], *multiples]), kind="stable")
        gaps = np.abs(first.take(steps // b, axis=1) - second.take(steps // a, axis=1))
        total += np.einsum("ij,j->i", gaps, np.diff(steps, append=high) / (a * b))
    return total


def kolmogorov_smirnov(first: Float[np.ndarray, " first_length"], second: Float[np.ndarray, " second_length"]) -> float:
    """The statistic between two histograms over 0, 1, 2, …. An empty one has F = 0 everywhere."""
    length = max(len(first), len(second), 1)
    curves = [np.pad(counts, (0, length - len(counts))).cumsum() / max(counts.sum(), 1) for counts in (first, second)]
    return float(np.abs(curves[0] - curves[1]).max())


def average_rank(
    distances: Float[np.ndarray, "num_generators num_measures"],
) -> Float[np.ndarray, " num_generators"]:
    """Smallest first; ties share the lowest rank, and an undefined distance comes last. Without any, all tie."""
    distances = np.nan_to_num(np.asarray(distances, float), nan=np.inf)
    return 1 + (distances[None] < distances[:, None]).sum((1, 2)) / max(distances.shape[1], 1)
