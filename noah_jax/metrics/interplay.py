"""The six measures of how structure and attributes interact."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import binom

from noah_jax.data.hypergraph import Hypergraph, edge_by_node, edges_of
from noah_jax.metrics.distances import wasserstein

INTERPLAY = ("T2", "T3", "T4", "HE", "HOHE", "NHS")
_SIZES = (2, 3, 4)
_PROPAGATIONS = 10
_BLOCK_ENTRIES, _THREADS = 2**17, 2


class Profile(NamedTuple):
    """The per-attribute values behind the six distances. Each row of the last three is sorted."""

    # For size s, the ratio at [attribute, value, t − 1].
    affinity_ratios: dict[int, Float[np.ndarray, "num_attributes 2 size"]]
    entropy: Float[np.ndarray, "num_attributes num_edges"]
    higher_order_entropy: Float[np.ndarray, "num_attributes num_edges"]
    homophily: Float[np.ndarray, "num_attributes num_nodes"]


class Incidence:
    """What the measures need of a hypergraph, whatever the attribute."""

    def __init__(self, hypergraph: Hypergraph) -> None:
        self.matrix = edge_by_node(edges_of(hypergraph), hypergraph.num_nodes)
        self.sizes, self.degrees = hypergraph.sizes, hypergraph.degrees
        self.companions = self.matrix.T @ (self.sizes - 1.0)
        is_lone = (self.sizes == 1) & (self.degrees[hypergraph.members[hypergraph.offsets[:-1]]] == 1)
        self.counted = np.flatnonzero(~is_lone) if is_lone.any() else slice(None)
        self.of_size = {size: np.flatnonzero(self.sizes == size) for size in _SIZES}

    def profile(self, attributes: Bool[np.ndarray, "num_nodes num_attributes"]) -> Profile:
        values = np.ascontiguousarray(attributes, np.float64)
        counts = self.matrix @ values
        ratios = {size: _affinity_ratios(counts[rows], attributes, size) for size, rows in self.of_size.items()}
        homophily = self._homophily(counts, attributes)
        means = np.divide(counts, self.sizes[:, None], out=counts)
        entropy = _sorted_entropy(means[self.counted])
        for _ in range(_PROPAGATIONS):
            values = self.matrix.T @ means
            values /= np.maximum(self.degrees, 1)[:, None]
            means = self.matrix @ values
            means /= self.sizes[:, None]
        return Profile(ratios, entropy, _sorted_entropy(means[self.counted]), homophily)

    def _homophily(self, counts: np.ndarray, attributes: np.ndarray) -> np.ndarray:
        """The share of a node's companions, over all its hyperedges, that have its own value."""
        ones_met = self.matrix.T @ counts
        alike = np.where(attributes, ones_met - self.degrees[:, None], self.companions[:, None] - ones_met)
        defined = self.companions > 0
        return _sorted_columns(alike[defined] / self.companions[defined, None])


def interplay_profile(hypergraph: Hypergraph, attributes: Sequence[int] | None = None) -> Profile:
    """The values behind the six distances, for the attributes with the given indices (default: all)."""
    chosen = hypergraph.attributes if attributes is None else hypergraph.attributes[:, list(attributes)]
    return Incidence(hypergraph).profile(chosen)


def interplay_by_attribute(
    real: Hypergraph, samples: Sequence[Hypergraph]
) -> Float[np.ndarray, "num_samples 6 num_attributes"]:
    """Each attribute's part of each distance. The samples have the real nodes, and share the real values."""
    of_real, *of_samples = map(Incidence, [real, *samples])
    rows = max(real.num_nodes, real.num_edges, *(sample.num_edges for sample in samples))
    # Narrow blocks stay in the cache, but every block costs a pass over the memberships.
    width = max(_BLOCK_ENTRIES // rows, 16 if rows < 2**20 else 2)

    def of_block(start: int) -> np.ndarray:
        attributes = real.attributes[:, start : start + width]
        target = of_real.profile(attributes)
        return np.array([_distances(target, sample.profile(attributes)) for sample in of_samples])

    with ThreadPoolExecutor(_THREADS) as pool:
        blocks = list(pool.map(of_block, range(0, real.num_attributes, width)))
    return np.concatenate([np.zeros((len(samples), len(INTERPLAY), 0)), *blocks], axis=2)


def _distances(real: Profile, generated: Profile) -> list[np.ndarray]:
    ratio_gaps = [
        np.abs(np.log1p(real.affinity_ratios[size]) - np.log1p(generated.affinity_ratios[size])).sum((1, 2))
        for size in _SIZES
    ]
    return ratio_gaps + [wasserstein(one, other) for one, other in zip(real[1:], generated[1:], strict=True)]


def _affinity_ratios(counts: np.ndarray, attributes: np.ndarray, size: int) -> np.ndarray:
    """Veldt, Benson and Kleinberg's affinity over its baseline, from the counts of ones in hyperedges of a size."""
    num_nodes, num_attributes = attributes.shape
    entries = counts.astype(np.int64) + (size + 1) * np.arange(num_attributes)[None]
    with_ones = np.bincount(entries.ravel(), minlength=(size + 1) * num_attributes).reshape(-1, size + 1)
    t = np.arange(1, size + 1)[None, None]
    members = t * np.stack([with_ones[:, ::-1], with_ones], axis=1)[:, :, 1:]
    affinity = members / np.maximum(members.sum(2, keepdims=True), 1)
    ones = attributes.sum(0)
    holders = np.stack([num_nodes - ones, ones], axis=1)[:, :, None]
    ways = binom(np.maximum(holders - 1, 0), t - 1) * binom(num_nodes - holders, size - t)
    return np.divide(affinity * binom(num_nodes - 1, size - 1), ways, out=np.zeros(ways.shape), where=ways > 0)


def _sorted_entropy(means: Float[np.ndarray, "num_edges num_attributes"]) -> np.ndarray:
    share = _sorted_columns(np.minimum(means, 1 - means))  # the entropy rises with it
    np.maximum(share, 0, out=share)
    rest = 1 - share
    rest *= np.log(rest)
    share *= np.log(np.maximum(share, 1e-30))
    share += rest
    return np.negative(share, out=share)


def _sorted_columns(values: np.ndarray) -> np.ndarray:
    rows = np.ascontiguousarray(values.T)
    rows.sort(axis=1)
    return rows
