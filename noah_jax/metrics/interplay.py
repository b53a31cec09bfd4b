"""The six measures of how structure and attributes interact."""

from collections.abc import Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from itertools import repeat
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import binom

from noah_jax.data.hypergraph import Hypergraph, edge_by_node, edges_of
from noah_jax.metrics.distances import wasserstein

INTERPLAY = ("T2", "T3", "T4", "HE", "HOHE", "NHS")
# These two are the paper's: the sizes of T2 to T4, and the rounds of averaging behind HOHE.
_SIZES, _PROPAGATIONS = (2, 3, 4), 10
# SciPy and NumPy release the interpreter, but every thread holds arrays of its own.
_THREADS = 2
# Attributes are measured in blocks of about so many entries, which stay in the cache. But every block costs a pass over
# the memberships, so it has at least the second number of attributes.
_BLOCK_ENTRIES, _LEAST_WIDTH = 2**17, 16
# From this many rows on, memory traffic is the cost, and float32 halves it.
MANY_ROWS = 2**19
# The sorted values take the most memory, so from this many rows on they are made for so few attributes at a time.
_HUGE_ROWS, _SORTED_WIDTH = 2**22, 4
# A matrix is transposed in tiles of so many rows, which fit the cache.
_TILE_ROWS = 4096


class Profile(NamedTuple):
    """The per-attribute values behind the six distances. Each row of the last three is sorted."""

    # For size s, the ratio at [attribute, value, t − 1].
    affinity_ratios: dict[int, Float[np.ndarray, "num_attributes 2 size"]]
    entropy: Float[np.ndarray, "num_attributes num_edges"]
    higher_order_entropy: Float[np.ndarray, "num_attributes num_edges"]
    homophily: Float[np.ndarray, "num_attributes num_nodes"]


class Incidence:
    """What the measures need of a hypergraph, whatever the attribute."""

    def __init__(self, hypergraph: Hypergraph, dtype: type = np.float64) -> None:
        self.matrix = edge_by_node(edges_of(hypergraph), hypergraph.num_nodes, dtype)
        self.sizes, self.degrees = hypergraph.sizes, hypergraph.degrees
        self.companions = self.matrix.T @ (self.sizes - 1).astype(dtype)
        is_lone = (self.sizes == 1) & (self.degrees[hypergraph.members[hypergraph.offsets[:-1]]] == 1)
        self.counted = np.flatnonzero(~is_lone) if is_lone.any() else slice(None)
        self.of_size = {size: np.flatnonzero(self.sizes == size) for size in _SIZES}

    def surroundings(self, attributes: Bool[np.ndarray, "num_nodes width"]) -> Float[np.ndarray, "num_nodes width"]:
        """The attributes after some rounds of averaging over hyperedges and then nodes."""
        values = np.ascontiguousarray(attributes, self.matrix.dtype)
        sizes, degrees = (counts.astype(values.dtype)[:, None] for counts in (self.sizes, np.maximum(self.degrees, 1)))
        for _ in range(_PROPAGATIONS):
            means = self.matrix @ values
            means /= sizes
            del values  # on large data, each of these arrays is a good part of the memory
            values = self.matrix.T @ means
            values /= degrees
            del means
        return values

    def profile(self, attributes: Bool[np.ndarray, "num_nodes width"], surroundings: np.ndarray) -> Profile:
        sizes = self.sizes.astype(self.matrix.dtype)[:, None]
        counts = self.matrix @ np.ascontiguousarray(attributes, self.matrix.dtype)
        ratios = {size: _affinity_ratios(counts[rows], attributes, size) for size, rows in self.of_size.items()}
        homophily = self._homophily(self.matrix.T @ counts, attributes)
        entropy = _sorted_entropy(np.divide(counts, sizes, out=counts)[self.counted])
        counts = self.matrix @ np.ascontiguousarray(surroundings)
        return Profile(ratios, entropy, _sorted_entropy(np.divide(counts, sizes, out=counts)[self.counted]), homophily)

    def _homophily(self, ones_met: np.ndarray, attributes: np.ndarray) -> np.ndarray:
        """The share of a node's companions, over all its hyperedges, that have its own value."""
        alike = np.where(attributes, ones_met - self.degrees[:, None], self.companions[:, None] - ones_met)
        defined = self.companions > 0
        return _sorted_columns(alike[defined] / self.companions[defined, None])


def interplay_profile(hypergraph: Hypergraph, attributes: Sequence[int] | None = None) -> Profile:
    """The values behind the six distances.

    Args:
        hypergraph: real or generated.
        attributes: the indices of those to measure. Default: all.

    Returns:
        ``affinity_ratios`` by size, and the sorted ``entropy``, ``higher_order_entropy`` and ``homophily``.

    Example:
        >>> noah_jax.interplay_profile(real, [0, 1]).entropy.shape
        (2, 600)
    """
    chosen = hypergraph.attributes if attributes is None else hypergraph.attributes[:, list(attributes)]
    incidence = Incidence(hypergraph)
    return incidence.profile(chosen, incidence.surroundings(chosen))


def interplay_by_attribute(
    real: Hypergraph, samples: Sequence[Hypergraph]
) -> Float[np.ndarray, "num_samples 6 num_attributes"]:
    """Each attribute's part of each distance. A sample may have other nodes, with the same attributes."""
    hypergraphs = [real, *samples]
    rows = max(max(one.num_nodes, one.num_edges) for one in hypergraphs)
    width = max(_BLOCK_ENTRIES // rows, _LEAST_WIDTH)
    sorted_width = width if rows < _HUGE_ROWS else _SORTED_WIDTH
    distances = np.zeros((len(samples), len(INTERPLAY), real.num_attributes))
    with ThreadPoolExecutor(_THREADS) as pool:
        incidences = list(pool.map(Incidence, hypergraphs, repeat(np.float64 if rows < MANY_ROWS else np.float32)))
        for block in _stretches(real.num_attributes, width):
            attributes = [one.attributes[:, block] for one in hypergraphs]
            distances[:, :, block] = _distances_of_block(pool, incidences, attributes, sorted_width)
    return distances


def _distances_of_block(
    pool: Executor,
    incidences: Sequence[Incidence],
    attributes: Sequence[Bool[np.ndarray, "_num_nodes width"]],
    sorted_width: int,
) -> Float[np.ndarray, "num_samples 6 width"]:
    """The first of each list belongs to the real hypergraph."""
    surroundings, parts = list(pool.map(Incidence.surroundings, incidences, attributes)), []
    for part in _stretches(attributes[0].shape[1], sorted_width):
        own_attributes, own_surroundings = ([one[:, part] for one in arrays] for arrays in (attributes, surroundings))
        profiles = pool.map(Incidence.profile, incidences, own_attributes, own_surroundings)
        target = next(profiles)
        parts.append([profile_distances(target, profile) for profile in profiles])
    return np.concatenate(parts, axis=2)


def _stretches(length: int, width: int) -> list[slice]:
    return [slice(start, start + width) for start in range(0, length, width)]


def without_subject(real: Hypergraph) -> dict[str, str]:
    """The distances that have nothing to measure on this data, each with the reason."""
    if real.num_attributes == 0:
        return dict.fromkeys(INTERPLAY, "the nodes have no attributes")
    sizes = real.sizes
    reasons = {f"T{size}": f"no real hyperedge has {size} members" for size in _SIZES if not (sizes == size).any()}
    if sizes.max(initial=0) < 2:
        reasons |= dict.fromkeys(("HE", "HOHE", "NHS"), "no real hyperedge has 2 or more members")
    return reasons


def profile_distances(real: Profile, generated: Profile) -> list[np.ndarray]:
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
    """−p log p − (1 − p) log(1 − p), worked out in place for a few attributes at a time."""
    rows = _transposed(means)
    num_pieces = max(min(rows.size // _BLOCK_ENTRIES, len(rows)), 1)
    for share in np.array_split(rows, num_pieces):
        np.clip(share, 0, 1 - np.minimum(share, 1), out=share)  # the entropy rises with the smaller side
        share.sort(axis=1)
        rest = 1 - share
        rest *= np.log(rest)
        share *= -np.log(np.maximum(share, 1e-30))
        share -= rest
    return rows


def _sorted_columns(values: np.ndarray) -> np.ndarray:
    rows = _transposed(values)
    rows.sort(axis=1)
    return rows


def _transposed(values: np.ndarray) -> np.ndarray:
    rows = np.empty(values.shape[::-1], values.dtype)
    for tile in _stretches(len(values), _TILE_ROWS):
        rows[:, tile] = values[tile].T
    return rows
