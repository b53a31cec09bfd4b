"""What each run has to make. A model of data in memory has one run, with all its shapes and degrees.

A model of streamed data has only a sample of the shapes, and the count of each size. It is made in several runs, each
with its share of the sizes and of the degrees. They are independent, and memory does not grow with their number.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from noah_jax.compute.lengths import lengthened
from noah_jax.data.ragged import offsets_of
from noah_jax.models.noah_plus.matching.families import Shapes, expected_uses, like_shapes

# A run has about so many memberships. It goes over the nodes once, so with more of those it has one for each.
RUN_MEMBERSHIPS = 2**20
# A degree is dealt to the runs in lumps of so many, since a member can be inherited only within its run.
_LUMP = 16


class Quota(NamedTuple):
    """What one run has to make, and of whom. Hyperedges of size 0 pad it."""

    degrees: Int[Any, " num_nodes"]
    shapes: Shapes
    offsets: Int[Any, " num_edges+1"]  # by their sizes
    expected_uses: Float[Any, " num_edges"]
    may_repeat: Bool[Any, " num_edges"]


def make_quota(degrees: Int[np.ndarray, " num_nodes"], shapes: Shapes) -> Quota:
    """A child takes its other members from outside its parent, so among few nodes it has to share enough."""
    least_shared = shapes.are_children * (shapes.sizes + shapes.sizes[shapes.parents] - len(degrees))
    shapes = shapes._replace(shared=np.maximum(shapes.shared, least_shared))
    offsets = offsets_of(shapes.sizes).astype(np.int32)
    return Quota(degrees.astype(np.int32), shapes, offsets, expected_uses(shapes), shapes.are_repeats)


def edges_by_run(parameters: Mapping[str, np.ndarray]) -> Int[np.ndarray, " num_runs"]:
    """How many hyperedges each run makes."""
    num_edges, degrees = int(parameters["size_counts"].sum()), parameters["degrees"]
    wanted = -(-int(degrees.sum()) // max(RUN_MEMBERSHIPS, len(degrees)))
    num_runs = 1 if len(parameters["sizes"]) == num_edges else min(wanted, num_edges)
    return -((np.arange(num_runs) - num_edges) // num_runs)


def quota_of_run(parameters: Mapping[str, np.ndarray], nodes: Int[np.ndarray, " count"], run: int) -> Quota:
    """The sizes are dealt to the runs in turn from the largest down, and each takes the shape of the same rank."""
    shapes, degrees, counts = Shapes.of(parameters), parameters["degrees"][nodes], edges_by_run(parameters)
    if len(shapes.sizes) == counts.sum():
        return make_quota(degrees, shapes)
    ranks = counts.sum() - 1 - run - len(counts) * np.arange(counts[run])
    sizes = np.searchsorted(np.cumsum(parameters["size_counts"]), ranks, "right")
    rows = np.argsort(shapes.sizes, kind="stable")[ranks * len(shapes.sizes) // counts.sum()]
    order = np.argsort(rows, kind="stable")
    own = Shapes._make(lengthened(field, counts[0]) for field in like_shapes(shapes, rows[order], sizes[order]))
    own.parents[counts[run] :] = counts[run]
    turns, left = np.divmod(offsets_of(degrees), _LUMP * len(counts))
    return make_quota(np.diff(turns * _LUMP + np.clip(left - run * _LUMP, 0, _LUMP)), own)
