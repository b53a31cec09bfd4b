"""Scores hyperedges under any model that has a likelihood."""

import numpy as np
from jaxtyping import Float, PRNGKeyArray

from noah_jax.base.errors import InputError
from noah_jax.base.keys import check_key
from noah_jax.data.hypergraph import Hypergraph, check_same_nodes, edges_of, with_edges
from noah_jax.models.interface import Model
from noah_jax.models.table import find_generator, names_with


def score(key: PRNGKeyArray, model: Model, hypergraph: Hypergraph) -> Float[np.ndarray, " num_edges"]:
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
    check_same_nodes(model.nodes, hypergraph)
    return score_edges(key, model, with_edges(model.nodes, edges_of(hypergraph)))
