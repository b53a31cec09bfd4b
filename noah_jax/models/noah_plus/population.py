"""The nodes, grouped into strata, and the sizes.

A *stratum* is a community together with an attribute pattern. Its nodes differ only in their own weights, so
the normaliser of a choice is a sum over strata and not over nodes.
"""

import heapq
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float, Int

from noah_jax.data.patterns import distinct_rows
from noah_jax.data.ragged import offsets_of

MAX_STRATA = 6144
# The largest size of each bucket but the last.
BUCKET_TOPS = (1, 2, 3, 4, 8, 16, 32)
NUM_BUCKETS = len(BUCKET_TOPS) + 1


class PlusPopulation(NamedTuple):
    """What `sample` needs besides the parameters."""

    stratum: Int[Array, " num_nodes"]
    grouped_nodes: Int[Array, " num_nodes"]  # ordered by stratum
    place: Int[Array, " num_nodes"]  # of each node in `grouped_nodes`
    stratum_offsets: Int[Array, " num_strata+1"]
    stratum_attributes: Float[Array, "num_strata num_attributes"]
    stratum_community: Int[Array, " num_strata"]
    community_sizes: Int[Array, " num_communities"]
    mean_attributes: Float[Array, " num_attributes"]
    degrees: Int[Array, " num_nodes"]
    size_counts: Int[Array, " max_size+1"]


def bucket_of(size: Int[Any, " count"]) -> Int[Any, " count"]:
    """Works on host arrays too."""
    return sum((size > top for top in BUCKET_TOPS), 0 * size)


def make_population(
    attributes: Bool[np.ndarray, "num_nodes num_attributes"],
    communities: Int[np.ndarray, " num_nodes"],
    degrees: Int[np.ndarray, " num_nodes"],
    sizes: Int[np.ndarray, " num_edges"],
) -> PlusPopulation:
    patterns, pattern = distinct_rows(attributes)
    codes, stratum = np.unique(communities.astype(np.int64) * len(patterns) + pattern, return_inverse=True)
    if len(codes) > MAX_STRATA:
        stratum = _coarse_strata(attributes, communities)
    grouped = np.argsort(stratum, kind="stable")
    counts = np.bincount(stratum)
    offsets = offsets_of(counts)
    means = np.add.reduceat(attributes[grouped], offsets[:-1], dtype=np.float32) / counts[:, None]
    fields = (
        *(stratum, grouped, np.argsort(grouped), offsets, means, communities[grouped[offsets[:-1]]]),
        *(np.bincount(communities), attributes.mean(0), degrees, np.bincount(sizes)),
    )
    return PlusPopulation._make(part.astype(np.float32 if part.dtype.kind == "f" else np.int32) for part in fields)


def _coarse_strata(attributes: np.ndarray, communities: np.ndarray) -> Int[np.ndarray, " num_nodes"]:
    """From the communities on, keeps splitting the most varied stratum on its most varied attribute.

    The model then sees each node as having its stratum's mean attributes.
    """

    def entry(nodes: np.ndarray) -> tuple[float, int, int, np.ndarray]:
        holders = attributes[nodes].sum(0)
        spread = holders * (len(nodes) - holders) / len(nodes)
        return -spread.sum(), int(nodes[0]), int(spread.argmax()), nodes

    strata = [entry(np.flatnonzero(communities == community)) for community in np.unique(communities)]
    heapq.heapify(strata)
    while len(strata) < MAX_STRATA:
        *_, attribute, nodes = heapq.heappop(strata)
        for value in (False, True):
            heapq.heappush(strata, entry(nodes[attributes[nodes, attribute] == value]))
    stratum = np.zeros(len(attributes), np.int32)
    for index, (*_, nodes) in enumerate(strata):
        stratum[nodes] = index
    return stratum
