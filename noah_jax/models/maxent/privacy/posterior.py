"""The sizes and the degrees that lie behind noisy ones."""

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.ndimage import binary_propagation
from scipy.special import logsumexp, softmax

from noah_jax.models.maxent.privacy.noise import Noisy

# ----------------------------------------
# The sizes of the hyperedges, from their noisy counts.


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
    kept = np.where(seem_filled(counts), np.maximum(np.round(counts.values), 0), 0).astype(np.int64)
    if not kept.any():
        return starts[:2][-1:].astype(np.int32)
    return np.concatenate([_within(*one) for one in zip(starts, stops, kept, strict=True)])


def usual_size(sizes: Int[np.ndarray, " num_edges"]) -> float:
    return float(np.quantile(sizes, _USUAL_QUANTILE))


def seem_filled(counts: Noisy) -> Bool[np.ndarray, " num_bins"]:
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


# ----------------------------------------
# The degrees, from noisy ones, by empirical Bayes.
#
# The prior is log-normal. Its mean is linear in a node's single attributes, and its width is the most likely one. The
# posterior means would vary too little, and draws from the posterior would be in a needlessly random order. So the
# nodes get the draws in the order of their means, as in the triple-goal estimates of Shen and Louis (1998).


ByNode = Float[np.ndarray, " num_nodes"]
Centred = Float[np.ndarray, "num_nodes num_singles"]
ByCandidate = Float[np.ndarray, "num_nodes num_candidates"]

# An attribute is expected to change the mean degree by about this share, but no node's to fall below the second.
_USUAL_EFFECT, _LEAST_SHARE_OF_MEAN = 0.4, 0.25
# The prior's widths that are tried. Where noise hides the width, it stays near the usual one, within the doubt.
_WIDTHS, _USUAL_WIDTH, _DOUBT = np.linspace(0.1, 2.5, 25), 0.8, 0.3
# A node's posterior is worked out at so many degrees, within so many deviations of its noisy one.
_NUM_CANDIDATES, _REACH = 48, 5
# Below this share of 1, or of the prior's mean, a degree is as good as 0.
_NEGLIGIBLE = 0.25
# Priors count as alike if their means differ by about this share.
_STRATUM = 0.25
# Enough to choose the width by, and few enough for the cache.
_NODES_AT_ONCE = 8192
# Newton's method has converged by then.
_RAKING_STEPS = 8


def centred(attributes: Bool[np.ndarray, "num_nodes num_singles"]) -> Centred:
    return attributes.astype(np.float32) - attributes.mean(0).astype(np.float32)[None]


def estimate_degrees(
    rng: np.random.Generator, noisy: Noisy, mean: float, attributes: Centred, totals: Noisy | None = None
) -> ByNode:
    """Not yet rounded. ``totals`` is a second source on Σ degree × attributes, if there is one."""
    expected = _expected(noisy, mean, attributes, totals)

    def posterior(some: np.ndarray | slice, width: float) -> tuple[ByCandidate, ByCandidate]:
        return _posterior(Noisy(noisy.values[some], noisy.deviation), expected[some], width)

    def evidence(width: float) -> float:
        return logsumexp(posterior(judged, width)[1], 1).sum() - (np.log(width / _USUAL_WIDTH) / _DOUBT) ** 2 / 2

    judged = rng.permutation(len(expected))[:_NODES_AT_ONCE]
    width, means, draws = max(_WIDTHS, key=evidence), np.zeros(len(expected)), np.zeros(len(expected))
    for some in (slice(start, start + _NODES_AT_ONCE) for start in range(0, len(expected), _NODES_AT_ONCE)):
        candidates, log_weights = posterior(some, width)
        chances = softmax(log_weights, 1)
        drawn = (chances.cumsum(1)[:, :-1] < rng.random((len(chances), 1))).sum(1)
        means[some], draws[some] = (chances * candidates).sum(1), candidates[np.arange(len(drawn)), drawn]
    # Ordered among nodes of a like prior, or else the attributes would decide the order where noise hides it.
    stratum, multiples = np.round(np.log(expected / mean) / _STRATUM), np.zeros(len(expected))
    multiples[np.lexsort((means / expected, stratum))] = (draws / expected)[np.lexsort((draws / expected, stratum))]
    return _raked(multiples * expected, expected, attributes)


def _expected(noisy: Noisy, mean: float, attributes: Centred, totals: Noisy | None) -> ByNode:
    """The prior's mean, by ridge regression."""
    gram, variance = (attributes.T @ attributes).astype(float), max(noisy.values.var(), noisy.deviation**2)
    precision = gram / variance + np.eye(len(gram)) / (_USUAL_EFFECT * mean) ** 2
    pull = (noisy.values - mean).astype(np.float32) @ attributes / variance
    if totals is not None:
        precision, pull = (
            precision + gram @ gram / totals.deviation**2,
            pull + gram @ totals.values / totals.deviation**2,
        )
    slopes = np.linalg.lstsq(precision, pull)[0].astype(np.float32)
    expected = np.maximum(mean + (attributes @ slopes).astype(float), _LEAST_SHARE_OF_MEAN * mean)
    return expected * mean / expected.mean()


def _posterior(noisy: Noisy, expected: ByNode, width: float) -> tuple[ByCandidate, ByCandidate]:
    """Degrees that are evenly spaced in their logarithm, and the log weight of each."""
    reach = _REACH * noisy.deviation
    low = np.maximum(noisy.values - reach, _NEGLIGIBLE * np.minimum(expected, 1))
    logs = np.linspace(np.log(low), np.log(np.maximum(noisy.values, low) + reach), _NUM_CANDIDATES, axis=1)
    candidates, centre = np.exp(logs), np.log(expected) - width**2 / 2
    log_likelihood = -(((candidates - noisy.values[:, None]) / noisy.deviation) ** 2) / 2
    log_prior = -(((logs - centre[:, None]) / width) ** 2) / 2 - np.log(width)
    return candidates, log_likelihood + log_prior


def _raked(degrees: ByNode, expected: ByNode, attributes: Centred) -> ByNode:
    """Scales the degrees by a factor for each attribute, so that its holders have the expected sum."""
    for _ in range(_RAKING_STEPS):
        degrees = degrees * expected.sum() / degrees.sum()
        curvature = attributes.T @ (attributes * degrees.astype(np.float32)[:, None])
        gap = (expected - degrees).astype(np.float32) @ attributes
        step = np.linalg.lstsq(curvature + expected.mean() * np.eye(len(gap)), gap)[0]
        degrees = degrees * np.exp((attributes @ step.astype(np.float32)).clip(-1, 1))
    return degrees
