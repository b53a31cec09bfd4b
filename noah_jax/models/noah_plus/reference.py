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
from noah_jax.models.noah_plus.matching.families import Shapes
from noah_jax.models.noah_plus.matching.layout import MOST_REFUSALS, OWN_FEATURES, SPENT_SHARE, Calibration, fitness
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
    band: Int[np.ndarray, " n"]
    calibration: Calibration
    shapes: Shapes


def from_model(model: Model) -> Matched:
    matching = prepare_matching(model)
    pattern = np.zeros(model.nodes.num_nodes, int)
    pattern[matching.nodes] = matching.pattern
    phi, band = (np.asarray(by_pattern)[pattern] for by_pattern in (matching.patterns.features, matching.patterns.band))
    return Matched(*unpack(model), phi, band, matching.calibration, matching.quota.shapes)


@jax.jit
def attraction(model: Matched, G: Bool[Array, " n"], size: int) -> Float[Array, " n"]:
    """The factor of `next_member` that is not a node's own weight, with the calibrated terms."""
    params, nodes, phi, band, (agreement, tightness, activity, by_band, locality, _, sameness, blur), _ = model
    pattern, share, b = nodes.stratum_pattern[nodes.stratum], G / jnp.maximum(G.sum(), 1), bucket_of(size)
    X = nodes.pattern_attributes[pattern]
    by_group = -((X - (share @ X)[None]) ** 2) @ agreement - (phi - (share @ phi)[None]) ** 2 @ tightness
    for weight, level in zip(sameness, (x for term in nodes.terms for x in term.level[pattern].T), strict=True):
        by_group += weight * (level[:, None] == level[None]) @ share
    calibrated = G.any() * by_group + phi[:, :OWN_FEATURES] @ activity[b] + by_band[b, band]
    pull = 1 + locality[b]
    params = params._replace(cohesion_by_size=pull * params.cohesion_by_size, cohesion=pull * params.cohesion)
    exponent = jnp.log(next_member(params, nodes, G, size) / (nodes.degrees + 0.5)) - params.node + calibrated
    return jax.nn.softmax((1 - blur[0]) * exponent, where=~G)


def match_degrees(key: PRNGKeyArray, model: Matched) -> list[list[int]]:
    """A hyperedge for each shape, one after another. It inherits from its parent, and then grows member by member."""
    rng, degrees, shapes, on_device = (
        numpy_rng(key),
        np.asarray(model.nodes.degrees),
        model.shapes,
        jax.device_put(model),
    )
    everyone, community = np.arange(len(degrees)), model.nodes.stratum_community[model.nodes.stratum]
    made, unspent, uses = list[list[int]](), degrees.astype(float), np.ones(len(shapes.sizes))
    for child in np.flatnonzero(shapes.are_children)[::-1]:
        parent = shapes.parents[child]
        uses[parent] += uses[child] * shapes.shared[child] / shapes.sizes[parent]

    def draw(count: int, weights: np.ndarray, e: list[int], size: int) -> list[int]:
        chances = weights * np.array(attraction(on_device, np.isin(everyone, e), size), float)
        return rng.choice(everyone, count, replace=False, p=chances / chances.sum()).tolist()

    for turn, (size, first_community, parent, shared) in enumerate(zip(*shapes, strict=True)):
        e, of_parent, refusals = list[int](), np.zeros(len(degrees), bool), 0
        while len(e) < size:
            if inherits := not e and parent < turn and shared > 0 and refusals < MOST_REFUSALS / 2:
                offered, kept_for_child = np.isin(everyone, made[parent]), uses[turn] * shared / len(made[parent])
                block = draw(shared, offered * np.maximum(unspent + kept_for_child, SPENT_SHARE), e, size)
            else:
                left = (degrees > 0) * (unspent / np.maximum(degrees, 1)).clip(SPENT_SHARE, 1)
                weights = (degrees + 0.5) * np.exp(model.params.node) * left * np.array(fitness(unspent, uses[turn]))
                may_join = ~of_parent if e or first_community < 0 else community == first_community
                block = draw(1, may_join * weights, e, size)
            is_repeat = len(e) + len(block) == size and {*e, *block} in map(set, made)
            if is_repeat and refusals < MOST_REFUSALS and not shapes.are_repeats[turn]:
                refusals += 1
                continue
            if inherits:
                of_parent, unspent = offered, unspent + offered * kept_for_child
            e += block
            unspent[block] -= uses[turn]
        made.append(e)
    return made
