"""NoAH-plus written plainly: dense, and in the symbols of `params.py`. The tests hold the fast paths to it.

A group G is a row of bools. This is the model of independent hyperedges, without degree matching.
"""

import itertools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from noah_jax.affinities.terms import embedded, log_factors
from noah_jax.models.noah_plus.params import COHESION_SCALE, AnyPlusParams, TypedPlusParams
from noah_jax.models.noah_plus.population import PlusPopulation, bucket_of


def next_member(params: AnyPlusParams, nodes: PlusPopulation, G: Bool[Array, " n"], size: int) -> Float[Array, " n"]:
    """Each node's chance to join G next, in a hyperedge of the given size."""
    beta, u, W, w, a, o, kappa, lambda_, to_all, to_any, embeddings = TypedPlusParams(*params)
    pattern, community = nodes.stratum_pattern[nodes.stratum], nodes.stratum_community[nodes.stratum]
    X, b, share = nodes.pattern_attributes[pattern], bucket_of(size), G / jnp.maximum(G.sum(), 1)

    mean = share @ X
    z = mean - nodes.mean_attributes
    c = w[b % len(w)] * z + a * (mean > 1 - 1e-5) + o * (mean == 0) + (W @ z if W.size else 0)
    by_group = X @ c + COHESION_SCALE * (kappa[b] + lambda_[community]) * (
        (community[:, None] == community[None]) @ share
    )
    for term, *fits in zip(embedded(nodes.terms, embeddings), to_all, to_any, strict=True):
        x = term.values_by_row()[pattern]
        log_f, log_f_any = (log_factors(term.affinity, fit, x, x.T).T for fit in fits)
        by_group += (log_f @ share + jnp.log(jnp.exp(log_f_any) @ share + 1e-20)).sum(1)
    return jax.nn.softmax(jnp.log(nodes.degrees + 0.5) + beta + X @ u[b] + G.any() * by_group, where=~G)


def probability(params: AnyPlusParams, nodes: PlusPopulation, e: Sequence[int]) -> Float[Array, ""]:
    """That of a hyperedge: its size's share, times the sum over all orders of joining."""
    total = jnp.zeros(())
    for order in itertools.permutations(e):
        groups = [np.isin(np.arange(len(nodes.degrees)), order[:turn]) for turn in range(len(e))]
        total += jnp.prod(
            jnp.array([next_member(params, nodes, jnp.array(G), len(e))[v] for G, v in zip(groups, order, strict=True)])
        )
    return total * nodes.size_counts[len(e)] / nodes.size_counts.sum() if len(e) < len(nodes.size_counts) else 0 * total


def sample(key: PRNGKeyArray, params: AnyPlusParams, nodes: PlusPopulation) -> Bool[Array, " n"]:
    """One hyperedge: a size, and then one member after another."""
    size_key, *keys = jax.random.split(key, len(nodes.size_counts))
    size, G = jax.random.categorical(size_key, jnp.log(nodes.size_counts)), jnp.zeros(len(nodes.degrees), bool)
    for turn, own_key in enumerate(keys):
        v = jax.random.categorical(own_key, jnp.log(next_member(params, nodes, G, size)))  # type: ignore[arg-type]
        G = G.at[v].max(turn < size)
    return G
