"""Scores hyperedges under any model that has a likelihood."""

import numpy as np
from jaxtyping import Float, PRNGKeyArray

from noah_jax.base.errors import InputError
from noah_jax.base.keys import check_key
from noah_jax.data.hypergraph import Hypergraph, edges_of, on_nodes_of, with_edges
from noah_jax.data.ragged import Edges
from noah_jax.jobs.generators import find_generator, names_with
from noah_jax.jobs.samples import make_sampler
from noah_jax.metrics.surprise import below_usual
from noah_jax.models.interface import Model, Request

ByEdge = Float[np.ndarray, " num_edges"]
# Among so many, the common sizes have some dozens of hyperedges each.
_LEAST_PEERS = 300


def score(key: PRNGKeyArray, model: Model, hypergraph: Hypergraph) -> ByEdge:
    """The log-likelihood of each hyperedge, or −inf if the model cannot produce it.

    It is exact for NoAH. NoAH-plus estimates it for larger hyperedges.

    Args:
        key: draws NoAH-plus's orderings.
        model: one that has a likelihood.
        hypergraph: on the model's nodes.

    Returns:
        One value per hyperedge.

    Example:
        >>> bool(noah_jax.score(key, model, real).max() < 0)
        True
    """
    check_key(key)
    score_edges = find_generator(model.name).score
    if score_edges is None:
        raise InputError(f"{model.name} gives no likelihood; fit one of {names_with('score')}")
    return score_edges(key, model, on_nodes_of(model.nodes, hypergraph), False)


def surprises(key: PRNGKeyArray, model: Model, hypergraph: Hypergraph) -> tuple[ByEdge, ByEdge]:
    """`score`, and how many standard deviations each lies below what is usual for its size.

    What is usual comes from the hyperedges themselves. Where they are few, the model draws more to compare them with.
    """
    scores, edges = score(key, model, hypergraph), edges_of(hypergraph)
    score_edges, peers = find_generator(model.name).score, edges
    assert score_edges is not None
    if edges.num_edges < _LEAST_PEERS:
        peers = Edges.concatenate([edges, *make_sampler(model, Request(_LEAST_PEERS - edges.num_edges))(key)])
    given_size = score_edges(key, model, with_edges(model.nodes, peers), True)
    return scores, below_usual(given_size, peers.sizes)[: edges.num_edges]
