"""How unlikely a hyperedge is for its size. The log-likelihood itself falls with the size, whoever the members are."""

import numpy as np
from jaxtyping import Float, Int
from scipy.special import gammaln

ByEdge = Float[np.ndarray, " num_edges"]

# So many give a spread to about an eighth.
_LEAST_COMPARED = 40
# The mean distance from the median is robust to outliers, and for a normal law this share of the standard deviation.
_MEAN_DISTANCE = np.sqrt(2 / np.pi)
# Log-likelihoods that differ by less are equal but for rounding.
_LEAST_SPREAD = 1e-3


def below_usual(scores: ByEdge, sizes: Int[np.ndarray, " num_edges"]) -> ByEdge:
    """In standard deviations among the hyperedges of each size. It is infinite for a score of −inf.

    A rare size is compared with the nearest sizes too, once the trend between them is taken out.
    """
    result, possible = np.full(len(scores), np.inf), np.flatnonzero(np.isfinite(scores))
    possible = possible[np.argsort(sizes[possible], kind="stable")]
    distinct, starts, counts = np.unique(sizes[possible], return_index=True, return_counts=True)
    for size in distinct:
        nearest = np.argsort(abs(np.log(distinct / size)), kind="stable")
        window = nearest[: np.searchsorted(counts[nearest].cumsum(), _LEAST_COMPARED) + 1]
        rows = possible[starts[window.min()] : starts[window.max()] + counts[window.max()]]
        gaps = _below_trend(scores[rows], sizes[rows].astype(float))
        is_own = sizes[rows] == size
        result[rows[is_own]] = gaps[is_own] / max(abs(gaps).mean() / _MEAN_DISTANCE, _LEAST_SPREAD)
    return result


def _below_trend(scores: ByEdge, sizes: ByEdge) -> ByEdge:
    """Each member adds a term, and the z! orders of z members add another. The spread grows as √z."""
    basis = np.column_stack([np.ones(len(sizes)), sizes, gammaln(sizes + 1)]) / np.sqrt(sizes)[:, None]
    scaled = scores / np.sqrt(sizes)
    gaps = basis @ np.linalg.lstsq(basis, scaled)[0] - scaled
    return gaps - np.median(gaps)
