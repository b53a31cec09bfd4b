"""The nodes, grouped into cells, and the sizes.

A *cell* is a community together with an attribute pattern. Its nodes differ only in their own weights, so
the normaliser of a choice is a sum over cells and not over nodes.
"""

import heapq
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float, Int

from noah_jax.data.patterns import distinct_rows
from noah_jax.data.ragged import offsets_of

MAX_CELLS = 6144
# The largest size of each bucket but the last.
BUCKET_TOPS = (1, 2, 3, 4, 8, 16, 32)
NUM_BUCKETS = len(BUCKET_TOPS) + 1


class Population(NamedTuple):
    """What `sample` needs besides the parameters."""

    cell: Int[Array, " num_nodes"]
    grouped_nodes: Int[Array, " num_nodes"]  # ordered by cell
    place: Int[Array, " num_nodes"]  # of each node in `grouped_nodes`
    cell_offsets: Int[Array, " num_cells+1"]
    cell_attributes: Float[Array, "num_cells num_attributes"]
    cell_community: Int[Array, " num_cells"]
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
) -> Population:
    patterns, pattern = distinct_rows(attributes)
    codes, cell = np.unique(communities.astype(np.int64) * len(patterns) + pattern, return_inverse=True)
    if len(codes) > MAX_CELLS:
        cell = _coarse_cells(attributes, communities)
    grouped = np.argsort(cell, kind="stable")
    counts = np.bincount(cell)
    offsets = offsets_of(counts)
    means = np.add.reduceat(attributes[grouped], offsets[:-1], dtype=np.float32) / counts[:, None]
    fields = (
        *(cell, grouped, np.argsort(grouped), offsets, means, communities[grouped[offsets[:-1]]]),
        *(np.bincount(communities), attributes.mean(0), degrees, np.bincount(sizes)),
    )
    return Population._make(part.astype(np.float32 if part.dtype.kind == "f" else np.int32) for part in fields)


def _coarse_cells(attributes: np.ndarray, communities: np.ndarray) -> Int[np.ndarray, " num_nodes"]:
    """From the communities on, keeps splitting the most varied cell on its most varied attribute.

    The model then sees each node as having its cell's mean attributes.
    """

    def entry(nodes: np.ndarray) -> tuple[float, int, int, np.ndarray]:
        holders = attributes[nodes].sum(0)
        spread = holders * (len(nodes) - holders) / len(nodes)
        return -spread.sum(), int(nodes[0]), int(spread.argmax()), nodes

    cells = [entry(np.flatnonzero(communities == community)) for community in np.unique(communities)]
    heapq.heapify(cells)
    while len(cells) < MAX_CELLS:
        *_, attribute, nodes = heapq.heappop(cells)
        for value in (False, True):
            heapq.heappush(cells, entry(nodes[attributes[nodes, attribute] == value]))
    cell = np.zeros(len(attributes), np.int32)
    for index, (*_, nodes) in enumerate(cells):
        cell[nodes] = index
    return cell
