"""The constants of φ. They follow from the node table, the sizes and the noise."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from noah_jax.data.hypergraph import Hypergraph
from noah_jax.maxent.traits import Traits

AnyArray = Any  # NumPy's or JAX's

# Tuned on the paper's five datasets with few attributes. A part with more weight drowns less in noise, and leaves less
# of φ's length for the others. None and all are rare, so they say little under noise.
_SINGLE_WEIGHTS = {"who": 1.2, "together": 2.0, "none": 0.3, "all": 0.3}
_SHARED_WEIGHT, _ACROSS_WEIGHT = 1.5, 1.0
_BUCKET_ENDS, _LARGEST_OWN_BUCKET = (1, 2, 3, 4, 8, 16, 32, 64, 128, 256, 512), 4
# A bucket has at least so many hyperedges for each unit of noise, or its sums would be noise alone.
_LEAST_IN_BUCKET = 15
# A bucket of several sizes has at least so many in any case: the chain cannot remake a few large hyperedges one by one.
_LEAST_IN_WIDE_BUCKET = 20
# A small radius keeps the noise small, but hides how pure the purest hyperedges are. So it starts to grow at so many
# hyperedges for each unit of noise, as far as the last number, which hardly any φ reaches.
_LEAST_RADIUS, _EDGES_AT_LEAST_RADIUS, _MOST_RADIUS = 1.0, 3000, 4.0


class Design(NamedTuple):
    """The constants of φ."""

    means: Float[AnyArray, " num_singles"]  # m̄
    shared_by_chance: Float[AnyArray, " num_pools"]
    single_weights: Float[AnyArray, " 4"]
    pool_weights: Float[AnyArray, " num_pools"]
    across_weight: Float[AnyArray, ""]
    radius: Float[AnyArray, ""]  # φ is clipped to this length
    bucket_ends: Int[AnyArray, " num_buckets-1"]  # the largest size in each bucket but the last


def make_design(nodes: Hypergraph, traits: Traits, sizes: Int[np.ndarray, " num_edges"], noise: float = 0) -> Design:
    """For sums that will get so much noise for each unit of the radius.

    The weights allow for the table's spread, so that φ is about as long on any table.
    """
    growth = np.sqrt(len(sizes) / noise / _EDGES_AT_LEAST_RADIUS) if noise else np.inf
    share = nodes.attributes.mean(0)
    variance = share * (1 - share)
    spread = np.sqrt(variance[traits.singles].sum()) or 1.0
    numbers = (
        *_chances(share, traits),
        np.array(list(_SINGLE_WEIGHTS.values())) / spread,
        _SHARED_WEIGHT / np.sqrt(traits.pools @ variance),
        _ACROSS_WEIGHT / spread**2,
        np.clip(_LEAST_RADIUS * growth, _LEAST_RADIUS, _MOST_RADIUS),
    )
    bucket_ends = _bucket_ends(sizes, max(_LEAST_IN_BUCKET * noise, 1))
    return Design._make([*(np.asarray(one, np.float32) for one in numbers), bucket_ends])


def centred_on(design: Design, nodes: Hypergraph, traits: Traits) -> Design:
    """With what chance gives among other nodes."""
    means, shared_by_chance = _chances(nodes.attributes.mean(0), traits)
    return design._replace(means=means.astype(np.float32), shared_by_chance=shared_by_chance.astype(np.float32))


def _chances(share: Float[np.ndarray, " num_attributes"], traits: Traits) -> tuple[np.ndarray, np.ndarray]:
    return share[traits.singles], traits.pools @ share**2


def _bucket_ends(sizes: Int[np.ndarray, " num_edges"], least: float) -> Int[np.ndarray, " num_buckets-1"]:
    """The ends of buckets that each hold at least so many hyperedges."""
    ends, num_before = [], 0
    for end in _BUCKET_ENDS:
        num_up_to_end = int((sizes <= end).sum())
        wanted = least if end <= _LARGEST_OWN_BUCKET else max(least, _LEAST_IN_WIDE_BUCKET)
        if min(num_up_to_end - num_before, len(sizes) - num_up_to_end) >= wanted:
            ends.append(end)
            num_before = num_up_to_end
    return np.array(ends, np.int32)
