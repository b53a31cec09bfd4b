"""NoAH-plus written plainly: dense, and in the symbols of `params.py`. The tests hold the fast paths to it.

A group G is a row of bools. First comes the model of independent hyperedges, and then degree matching.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from noah_jax.affinities.terms import embedded, log_factors
from noah_jax.compute.keys import numpy_rng
from noah_jax.models.generator import Model
from noah_jax.models.noah_plus.matching.layout import (
    MOST_REFUSALS,
    OWN_FEATURES,
    PAIR_DELAY,
    REUSE_TRIES,
    SPENT_SHARE,
    Calibration,
)
from noah_jax.models.noah_plus.model import prepare_matching, unpack
from noah_jax.models.noah_plus.params import COHESION_SCALE, PlusParams
from noah_jax.models.noah_plus.population import PlusPopulation, bucket_of


def next_member(params: PlusParams, nodes: PlusPopulation, G: Bool[Array, " n"], size: int) -> Float[Array, " n"]:
    """Each node's chance to join G next, in a hyperedge of the given size."""
    beta, u, W, w, a, o, kappa, lambda_, to_all, to_any, embeddings = params
    pattern, community = nodes.stratum_pattern[nodes.stratum], nodes.stratum_community[nodes.stratum]
    X, b, share = nodes.pattern_attributes[pattern], bucket_of(size), G / jnp.maximum(G.sum(), 1)

    mean = share @ X
    z = mean - nodes.mean_attributes
    c = w[b % len(w)] * z + a * (mean > 1 - 1e-5) + o * (mean == 0) + (W @ z if W.size else 0)
    share_in_community = (community[:, None] == community[None]) @ share
    by_group = X @ c + COHESION_SCALE * (kappa[b] + lambda_[community]) * share_in_community
    for term, *fits in zip(embedded(nodes.terms, embeddings), to_all, to_any, strict=True):
        x = term.values_by_row()[pattern]
        log_f, log_f_any = (log_factors(term.affinity, fit, x, x.T).T for fit in fits)
        by_group += (log_f @ share + jnp.log(jnp.exp(log_f_any) @ share + 1e-20)).sum(1)
    return jax.nn.softmax(jnp.log(nodes.degrees + 0.5) + beta + X @ u[b] + G.any() * by_group, where=~G)


def probability(params: PlusParams, nodes: PlusPopulation, e: Sequence[int]) -> Float[Array, ""]:
    """That of a hyperedge: its size's share, times the sum over all orders of joining."""
    size, total = len(e), jnp.zeros(())
    if size >= len(nodes.size_counts):
        return total
    for order in itertools.permutations(e):
        G, chance = jnp.zeros(len(nodes.degrees), bool), jnp.ones(())
        for v in order:
            chance *= next_member(params, nodes, G, size)[v]
            G = G.at[v].set(True)
        total += chance
    return total * nodes.size_counts[size] / nodes.size_counts.sum()


def sample(key: PRNGKeyArray, params: PlusParams, nodes: PlusPopulation) -> Bool[Array, " n"]:
    """One hyperedge: a size, and then one member after another."""
    size_key, *keys = jax.random.split(key, len(nodes.size_counts))
    size, G = jax.random.categorical(size_key, jnp.log(nodes.size_counts)), jnp.zeros(len(nodes.degrees), bool)
    for turn, own_key in enumerate(keys):
        v = jax.random.categorical(own_key, jnp.log(next_member(params, nodes, G, size)))  # type: ignore[arg-type]
        G = G.at[v].max(turn < size)
    return G


class Matched(NamedTuple):
    """The model with what degree matching adds to it."""

    params: PlusParams
    nodes: PlusPopulation
    phi: Float[np.ndarray, "n num_features"]
    calibration: Calibration
    sizes: Int[np.ndarray, " m"]
    first_communities: Int[np.ndarray, " m"]


def from_model(model: Model) -> Matched:
    matching = prepare_matching(model)
    phi = np.zeros((model.nodes.num_nodes, matching.patterns.features.shape[1]), np.float32)
    phi[matching.nodes] = matching.patterns.features[matching.pattern]
    return Matched(
        *unpack(model), phi, matching.calibration, model.parameters["sizes"], model.parameters["first_communities"]
    )


@jax.jit
def next_matched(model: Matched, G: Bool[Array, " n"], size: int, unspent: Int[Array, " n"]) -> Float[Array, " n"]:
    """`next_member` with the calibrated terms, and with each node's weight scaled by the degree that it has left."""
    params, nodes, phi, (agreement, tightness, activity, _, _, sameness, blur), *_ = model
    pattern, share = nodes.stratum_pattern[nodes.stratum], G / jnp.maximum(G.sum(), 1)
    X = nodes.pattern_attributes[pattern]
    by_group = -((X - (share @ X)[None]) ** 2) @ agreement - (phi - (share @ phi)[None]) ** 2 @ tightness
    for weight, level in zip(sameness, (x for term in nodes.terms for x in term.level[pattern].T), strict=True):
        by_group += weight * (level[:, None] == level[None]) @ share
    calibrated = G.any() * by_group + phi[:, :OWN_FEATURES] @ activity[bucket_of(size)]
    left = jnp.where(nodes.degrees > 0, jnp.maximum(unspent / nodes.degrees, SPENT_SHARE), 0)
    weights = (nodes.degrees + 0.5) * jnp.exp(params.node)
    exponent = jnp.log(next_member(params, nodes, G, size) / weights) + calibrated
    return jax.nn.softmax(jnp.log(weights * left) + (1 - blur[0]) * exponent)


def match_degrees(key: PRNGKeyArray, model: Matched) -> list[list[int]]:
    """A hyperedge for each observed size, one after another, and each member by member."""
    rng, degrees, (*_, reuse, novelty, _, _) = numpy_rng(key), model.nodes.degrees, model.calibration
    everyone, community = np.arange(len(degrees)), model.nodes.stratum_community[model.nodes.stratum]
    made: list[list[int]] = []
    unspent, on_device = np.array(degrees), jax.device_put(model)

    def by_model(e: list[int], size: int, first_community: int) -> int:
        chances = np.array(next_matched(on_device, np.isin(everyone, e), size, unspent), float)
        if not e and first_community >= 0:
            chances *= community == first_community
        return int(rng.choice(everyone, p=chances / chances.sum()))

    def earlier_hyperedge(e: list[int]) -> list[int]:
        """One of a member's, from before its degree was spent."""
        u = rng.choice(e)
        history = [other for other in (*made, e) if u in other][: degrees[u]]
        return history[rng.integers(len(history))]

    for index in np.argsort(rng.random(len(model.sizes)) + PAIR_DELAY * (model.sizes <= 2)):
        size, first_community, b = model.sizes[index], model.first_communities[index], bucket_of(model.sizes[index])
        e, parent, refusals = list[int](), list[int](), 0
        while len(e) < size:
            offered = []
            if e and refusals < MOST_REFUSALS / 2 and rng.random() < reuse[b]:
                parent = parent or earlier_hyperedge(e)
                offered = [int(v) for v in rng.choice(parent, REUSE_TRIES) if v not in e and unspent[v] > 0]
                parent = parent if offered else []  # it is kept for as long as it yields
            v = offered[0] if offered else by_model(e, size, first_community)
            is_repeat = len(e) + 1 == size and {*e, v} in map(set, made)
            if is_repeat and refusals < MOST_REFUSALS and rng.random() < novelty[b]:
                refusals += 1
            else:
                e.append(v)
                unspent[v] -= 1
        made.append(e)
    return made
