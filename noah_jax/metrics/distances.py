"""Distances between distributions, and ranks over several distances."""

import numpy as np
from jaxtyping import Float

_STEPS_AT_ONCE = 2**15
_PAIRS = True


def wasserstein(
    first: Float[np.ndarray, "num_attributes first_count"],
    second: Float[np.ndarray, "num_attributes second_count"],
) -> Float[np.ndarray, " num_attributes"]:
    """The 1-Wasserstein distance between each pair of sorted rows. An empty row counts as a single 0."""
    first, second = (rows if rows.shape[1] else np.zeros((len(rows), 1)) for rows in (first, second))
    a, b = first.shape[1], second.shape[1]
    if a == b and _PAIRS:
        gaps = first - second
        return np.abs(gaps, out=gaps).mean(1, dtype=float)
    # The quantile functions are constant between these multiples of 1 / (a b).
    total = np.zeros(len(first))
    for low in range(0, a * b, length := _STEPS_AT_ONCE * min(a, b)):
        high = min(low + length, a * b)
        starts = [np.array([low]), *(np.arange(-(-low // step) * step, high, step) for step in (a, b))]
        steps = np.sort(np.concatenate(starts), kind="stable")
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
