"""Sums over hyperedges, to each of which one hyperedge adds a vector of length at most 1.

They are counted in whole multiples of 1 / `UNIT`, so that no rounding can add to that length.
"""

import numpy as np
from jaxtyping import Float, Int

from noah_jax.data.hypergraph import edge_by_node
from noah_jax.data.ragged import Edges
from noah_jax.maxent import features
from noah_jax.maxent.design import Design
from noah_jax.maxent.traits import Counter

UNIT = 2**24
# φ of so many hyperedges stays in the cache.
_EDGES_AT_ONCE = 1024


def size_counts(edges: Edges, bin_starts: Int[np.ndarray, " num_bins"]) -> Int[np.ndarray, " num_bins"]:
    """A hyperedge adds 1 to one bin."""
    return UNIT * np.bincount(np.searchsorted(bin_starts, edges.sizes, "right") - 1, minlength=len(bin_starts))


def member_weights(sizes: Int[np.ndarray, " num_edges"], usual_size: float) -> Float[np.ndarray, " num_edges"]:
    """Alike for all sizes up to the usual one, and never over 1 / √size."""
    return 1 / np.sqrt(np.maximum(sizes, usual_size))


def weighted_degrees(edges: Edges, num_nodes: int, usual_size: float) -> Int[np.ndarray, " num_nodes"]:
    """A hyperedge of size z adds at most 1 / √z to each of z nodes."""
    return edge_by_node(edges, num_nodes, np.int64).T @ _in_units(member_weights(edges.sizes, usual_size))


def feature_sums(edges: Edges, count: Counter, design: Design) -> Int[np.ndarray, " num_sums"]:
    """A hyperedge adds its clipped φ, over the radius."""
    total = np.zeros(features.num_sums(design), np.int64)
    for start in range(0, edges.num_edges, _EDGES_AT_ONCE):
        some = edges.slice(start, start + _EDGES_AT_ONCE)
        sizes = some.sizes.astype(float)
        phi = features.clipped(design, features.features(design, count(some), sizes)) / design.radius
        total += features.summed(design, _in_units(phi).astype(float), sizes).astype(np.int64)  # exact below 2⁵³
    return total


def _in_units(values: np.ndarray) -> np.ndarray:
    """Rounded toward 0, from a little less than the whole, which is room for the rounding of the values themselves."""
    return (values * (UNIT - 1)).astype(np.int64)
