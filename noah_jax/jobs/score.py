"""Scores hyperedges under any model that has a likelihood."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float, Int, PRNGKeyArray
from scipy.special import gammaln

from noah_jax.compute.arguments import with_checked_types
from noah_jax.compute.keys import check_key
from noah_jax.data.hypergraph import Hypergraph, edges_of, on_nodes_of, with_edges
from noah_jax.data.ragged import Edges
from noah_jax.errors import InputError
from noah_jax.models.generator import Model, Request
from noah_jax.models.table import find_generator, make_sampler, names_with
from noah_jax.simulate.donors import with_attributes_of

ByEdge = Float[np.ndarray, " num_edges"]
# Among so many, the common sizes have some dozens of hyperedges each.
_LEAST_PEERS = 300


@with_checked_types
def score(key: PRNGKeyArray, model: Model, hypergraph: Hypergraph) -> ByEdge:
    """The log-likelihood of each hyperedge, or −inf if the model cannot produce it.

    It is exact for NoAH. NoAH-plus estimates it for larger hyperedges.

    Args:
        key: draws NoAH-plus's orderings.
        model: one that has a likelihood.
        hypergraph: its hyperedges are scored on the model's nodes, by their ids. If its nodes have other values
            or are other nodes, they count as a new population, with a warning.

    Returns:
        One value per hyperedge.

    Example:
        >>> bool(noah_jax.score(key, model, real).max() < 0)
        True
    """
    check_key(key)
    score_edges = scorer_of(model)
    return score_edges(key, *for_scoring(key, model, hypergraph), False)


def for_scoring(key: PRNGKeyArray, model: Model, hypergraph: Hypergraph) -> tuple[Model, Hypergraph]:
    """The model for the hypergraph's attributes, if that has any, and the hypergraph on the nodes of that model."""
    if hypergraph.num_attributes and model.nodes.num_attributes:
        model = with_attributes_of(key, model, hypergraph)
    return model, on_nodes_of(model.nodes, hypergraph)


def scorer_of(model: Model) -> Callable[[PRNGKeyArray, Model, Hypergraph, bool], np.ndarray]:
    if (score_edges := find_generator(model.name).score) is None:
        raise InputError(f"{model.name} gives no likelihood; fit one of {names_with('score')}")
    return score_edges


def surprises(key: PRNGKeyArray, model: Model, hypergraph: Hypergraph) -> tuple[ByEdge, ByEdge]:
    """`score`, and how many standard deviations each lies below what is usual for its size.

    What is usual comes from the hyperedges themselves. Where they are few, the model draws more to compare them with.
    """
    score_edges, (model, hypergraph) = scorer_of(model), for_scoring(key, model, hypergraph)
    scores, edges = score_edges(key, model, hypergraph, False), edges_of(hypergraph)
    peers = edges
    if edges.num_edges < _LEAST_PEERS:
        peers = Edges.concatenate([edges, *make_sampler(model, Request(_LEAST_PEERS - edges.num_edges))(key)])
    given_size = score_edges(key, model, with_edges(model.nodes, peers), True)
    return scores, below_usual(given_size, peers.sizes)[: edges.num_edges]


# ----------------------------------------
# How unlikely a hyperedge is for its size. The log-likelihood itself falls with the size, whoever the members are.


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
