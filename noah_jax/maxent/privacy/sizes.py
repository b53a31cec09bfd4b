"""The sizes of the hyperedges, from their noisy counts."""

import numpy as np
from jaxtyping import Bool, Int
from scipy.ndimage import binary_propagation

from noah_jax.maxent.privacy.noise import Noisy

# Sizes up to the first number have a bin each. Each further bin starts so many times later than the last.
_LARGEST_EXACT, _GROWTH = 8, 1.25
# In standard deviations. Noise lifts one empty bin in 300,000 over the first.
_SURE, _LIKELY = 4.5, 1.25
# A larger usual size makes the degrees noisier, and a smaller one misses more of the large hyperedges' members.
_USUAL_QUANTILE = 0.7


def bin_starts(num_nodes: int) -> Int[np.ndarray, " num_bins"]:
    starts = list(range(1, _LARGEST_EXACT + 2))
    while starts[-1] < num_nodes:
        starts.append(int(np.ceil(starts[-1] * _GROWTH)))
    return np.array([start for start in starts if start <= num_nodes])


def is_drowned(counts: Noisy) -> bool:
    """Whether no bin stands out from the noise."""
    return not _are_sure(counts).any()


def estimate_sizes(counts: Noisy, num_nodes: int) -> Int[np.ndarray, " num_edges"]:
    """At least one."""
    starts = bin_starts(num_nodes)
    stops = np.append(starts[1:], num_nodes + 1)
    kept = np.where(_seem_filled(counts), np.maximum(np.round(counts.values), 0), 0).astype(np.int64)
    if not kept.any():
        return starts[:2][-1:].astype(np.int32)
    return np.concatenate([_within(*one) for one in zip(starts, stops, kept, strict=True)])


def usual_size(sizes: Int[np.ndarray, " num_edges"]) -> float:
    return float(np.quantile(sizes, _USUAL_QUANTILE))


def _seem_filled(counts: Noisy) -> Bool[np.ndarray, " num_bins"]:
    """Hysteresis thresholding: the sure bins, and the likely ones that are joined to them over gaps of one bin.

    One threshold would either cut the tail off, or let noise make up some huge hyperedges.
    """
    is_sure, is_likely = _are_sure(counts), counts.values > _LIKELY * counts.deviation
    if not is_sure.any():
        is_sure[counts.values[:_LARGEST_EXACT].argmax()] = True
    is_likely[1:-1] |= is_likely[:-2] & is_likely[2:]
    return binary_propagation(is_sure, mask=is_likely)


def _are_sure(counts: Noisy) -> Bool[np.ndarray, " num_bins"]:
    """Alone, or as the likely middle of three that are sure together."""
    alone = counts.values / counts.deviation
    with_neighbours = np.convolve(alone, np.ones(3))[1:-1] / np.sqrt(3)
    return (alone > _SURE) | ((with_neighbours > _SURE) & (alone > _LIKELY))


def _within(start: int, stop: int, count: int) -> Int[np.ndarray, " count"]:
    """Even quantiles of a density that falls as 1 / size², as most tails roughly do."""
    quantiles = (np.arange(count) + 0.5) / max(count, 1)
    return (1 / ((1 - quantiles) / start + quantiles / stop)).astype(np.int32)
