"""Sums that one node moves by a length of at most `UNIT`, however many hyperedges it is in.

A node of degree d has the *weight* a = min(1, D / d), so its memberships weigh at most the *cap* D together. Its
arrival changes no other node's degree, and so no other weight. S is the weight of a hyperedge's members.

Weights and rows are rounded down to multiples of 2⁻¹², so that their sums are exact in any order.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.sparse import csr_array, diags_array

from noah_jax.data.hypergraph import edge_by_node
from noah_jax.data.ragged import Edges
from noah_jax.models.maxent.features import UNIT

Sums = Int[np.ndarray, " num_sums"]
ByNode = Float[np.ndarray, " num_nodes"]
Views = Float[np.ndarray, "num_levels num_sums"]

_STEP = 2.0**-12
# Each hyperedge's term is rounded. A node that has any weight is in at most D / `_STEP` of them, so that adds less than
# this share to its bound, for up to 1,000 sums.
_ROUNDING = 0.01
# So many hyperedges are worked through at a time, which bounds the memory.
_EDGES_AT_ONCE = 2**15


class Bound(NamedTuple):
    """What one node may count for. Both numbers come from noisy counts."""

    cap: float  # D, at least 1
    num_ones: float  # k: a row with more ones is scaled down


def weights_of(degrees: Int[np.ndarray, " num_nodes"], cap: float) -> ByNode:
    return _rounded(np.minimum(1, cap / np.maximum(degrees, 1)))


def _shortened(rows: csr_array, bound: Bound) -> csr_array:
    """So that no row adds up to more than k."""
    return csr_array(diags_array(_rounded(np.minimum(bound.num_ones / np.maximum(rows.sum(1), 1), 1))) @ rows)


def _rounded(values: np.ndarray) -> np.ndarray:
    return np.floor(values / _STEP) * _STEP


def _in_units(sums: np.ndarray, bound: float) -> Sums:
    return np.round(sums * (UNIT / in_full(bound))).astype(np.int64)


def in_full(bound: float) -> float:
    """The factor that undoes the division by a bound."""
    return bound * (1 + _ROUNDING)


# ----------------------------------------
# Sums over nodes. Each node adds one vector, whose length is the bound.


def holder_bound(bound: Bound) -> float:
    return (bound.num_ones + 1) ** 0.5


def holders(rows: csr_array, degrees: Int[np.ndarray, " num_nodes"], bound: Bound) -> Sums:
    """Who has each level, and a last one that all have. A node splits its row by how much of the cap it fills.

    A shortened row has a length of at most √k, and two parts that add up to 1 do not lengthen it.
    """
    busy, rows = _rounded(np.minimum(degrees / bound.cap, 1)), _shortened(rows, bound)
    parts = [np.append(part @ rows, part.sum()) for part in (busy, 1 - busy)]
    return _in_units(np.concatenate(parts), holder_bound(bound))


def pair_bound(bound: Bound) -> float:
    return max(bound.num_ones * (bound.num_ones - 1) / 2, 1) ** 0.5


def pairs(rows: Bool[np.ndarray, "num_nodes num_singles"], bound: Bound) -> Sums:
    """Who has both of two levels. A node adds 1 to each of its pairs, or less if it has more than those of k ones."""
    num_ones = rows.sum(1)
    scale = _rounded(np.minimum(pair_bound(bound) / np.sqrt(np.maximum(num_ones * (num_ones - 1) / 2, 1)), 1))
    return _in_units(((rows * scale[:, None]).T @ rows)[np.triu_indices(rows.shape[1], 1)], pair_bound(bound))


# ----------------------------------------
# Sums over hyperedges. If a term's slope in one member's weight is at most B, then a node moves the sum by at most B D.


def poured(totals: Float[np.ndarray, " count"], knots: Float[np.ndarray, " num_bands+1"]) -> np.ndarray:
    """How far each total fills each band between two knots."""
    return np.clip(totals[:, None] - knots[None, :-1], 0, np.diff(knots)[None])


def bands(edges: Edges, weights: ByNode, knots: Float[np.ndarray, " num_bands+1"], cap: float) -> Sums:
    """Σ S, poured into bands. Only one band is filling at a time, so the slope is 1.

    A plain count of sizes has no bound, since one hub shifts them all.
    """
    totals, counts = np.unique(edge_by_node(edges, len(weights)) @ weights, return_counts=True)
    return _in_units(counts @ poured(totals, _rounded(knots)), cap)


def smallness(totals: np.ndarray, middle: float) -> np.ndarray:
    """From 1 for a hyperedge without weight, through ½ at the middle, toward 0."""
    return 1 / (1 + totals / middle)


def leaning_bound(bound: Bound) -> float:
    return bound.cap * bound.num_ones**0.5


def leaning(edges: Edges, weights: ByNode, rows: csr_array, views: Views, middle: float, bound: Bound) -> Sums:
    """Σ h S m for some levels, where h is the `smallness` and m the members' weighted mean.

    The slope in the weight of a member with the row x is h (x − (1 − h) m). As no entry is negative, its squared length
    is at most h² (1 + (1 − h)²) k, which is at most k.
    """
    terms = _by_edge(edges, weights, rows, bound, lambda held, totals: held @ views * smallness(totals, middle))
    return _in_units(terms, leaning_bound(bound))


def purity_bound(bound: Bound) -> float:
    return bound.cap * (32 / 27 * bound.num_ones) ** 0.5


def purity(edges: Edges, weights: ByNode, rows: csr_array, views: Views, middle: float, bound: Bound) -> Sums:
    """Σ h S m² for each level, which is the larger the more its holders keep together. At an infinite middle, h is 1.

    The slope in the weight of a member with the row x is g = h (2 x m − (2 − h) m²). As x, m and h lie from 0 to 1,
    each g² is at most (32 / 27) m, and all m add up to at most k. And Σ g over any levels lies from −k to k. ``views``
    weighs the levels or adds them up, in a way that keeps the bound: see `views_of`.
    """

    def term(held: csr_array, totals: np.ndarray) -> np.ndarray:
        return (held * held) @ views * smallness(totals, middle) / totals.clip(_STEP)

    return _in_units(_by_edge(edges, weights, rows, bound, term), purity_bound(bound))


def _by_edge(
    edges: Edges, weights: ByNode, rows: csr_array, bound: Bound, term: Callable[[csr_array, np.ndarray], np.ndarray]
) -> Float[np.ndarray, " num_sums"]:
    """Adds up a term of each hyperedge's S m and S, in whole multiples of 1 / `UNIT`."""
    weighted, total = diags_array(weights) @ _shortened(rows, bound), np.int64(0)
    for start in range(0, max(edges.num_edges, 1), _EDGES_AT_ONCE):
        incidence = edge_by_node(edges.slice(start, start + _EDGES_AT_ONCE), len(weights))
        terms = term(csr_array(incidence @ weighted).sorted_indices(), (incidence @ weights)[:, None])
        total = total + np.round(terms * UNIT).astype(np.int64).sum(0)
    return np.asarray(total / UNIT)


def one_by_one(singles: Int[np.ndarray, " num_singles"], num_levels: int) -> Views:
    return (np.arange(num_levels)[:, None] == singles[None]).astype(float)


def views_of(
    singles: Int[np.ndarray, " num_singles"],
    groups: Bool[np.ndarray, "num_groups num_levels"],
    most_ones: Float[np.ndarray, " num_groups"],
    num_ones: float,
    share_of_groups: float,
) -> Views:
    """Some levels one by one, and the totals of some groups of levels, of which no row has more than ``most_ones``.

    The two kinds of sums share the squared bound, (32 / 27) k. A total has far less noise than its levels added up.
    """
    share = share_of_groups if len(singles) and len(groups) else float(len(groups) > 0)
    of_singles = one_by_one(singles, groups.shape[1]) * (1 - share) ** 0.5
    of_each = (share * 32 / 27 * num_ones / max(len(groups), 1)) ** 0.5 / np.minimum(most_ones, num_ones)
    return np.hstack([of_singles, groups.T * of_each[None]])
