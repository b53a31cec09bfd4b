"""HyCoSBM (Badalyan, Ruggeri and De Bacco, 2024): communities that explain both hyperedges and attributes.

A hyperedge has the rate λ_e = Σ_{i<j∈e} u_iᵀ w u_j, and attribute z of node i the probability (u β)_iz.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from noah_jax.compute.keys import numpy_rng
from noah_jax.compute.numerics import matmul
from noah_jax.compute.training import Runtime
from noah_jax.data.hypergraph import Hypergraph, edges_of
from noah_jax.data.ragged import Edges
from noah_jax.errors import InputError
from noah_jax.models.baselines.draws import draw_distinct, sampler_of
from noah_jax.models.generator import Fitted, Generator
from noah_jax.models.settings import STEPS, Setting, Settings, grid

_FLOOR = 1e-17  # a multiplicative update could never leave 0


class Params(NamedTuple):
    u: Float[Array, "num_nodes num_communities"]
    w: Float[Array, "num_communities num_communities"]
    beta: Float[Array, "num_communities num_attributes"]


class Data(NamedTuple):
    """The distinct hyperedges of two or more nodes."""

    owners: Int[Array, " num_memberships"]
    members: Int[Array, " num_memberships"]
    multiplicity: Float[Array, " num_edges"]
    attributes: Float[Array, "num_nodes num_attributes"]
    size_constant: Float[Array, ""]  # C = 2 (1 − 1 / D)


def prepare(hypergraph: Hypergraph) -> Data:
    edges = edges_of(hypergraph).take(np.flatnonzero(hypergraph.sizes > 1))
    if edges.num_edges == 0:
        raise InputError("HyCoSBM needs a hyperedge of two or more nodes; choose another --model")
    _, first, multiplicity = np.unique(edges.fingerprints(), return_index=True, return_counts=True)
    edges = edges.take(first)
    floats = (multiplicity, hypergraph.attributes, 2 * (1 - 1 / edges.sizes.max()))
    return Data._make((edges.owners, edges.members, *(np.asarray(part, float) for part in floats)))


def init(key: PRNGKeyArray, data: Data, num_communities: int) -> Params:
    u_key, w_key, beta_key = jax.random.split(key, 3)
    num_nodes, num_attributes = data.attributes.shape
    w = jnp.triu(jax.random.exponential(w_key, (num_communities, num_communities)))
    beta = jax.random.uniform(beta_key, (num_communities, num_attributes))
    u = jax.random.uniform(u_key, (num_nodes, num_communities))
    return Params(u, w + jnp.triu(w, 1).T, beta / beta.sum(0, keepdims=True))


def update_affinities(params: Params, data: Data, prior_rate: float = 1.0) -> Params:
    u, w, _ = params
    others, ratio = _edge_terms(params, data)
    observed = matmul((ratio[:, None] * u[data.members]).T, others)
    possible = matmul(u.T, u.sum(0, keepdims=True) - u)
    return params._replace(
        w=jnp.maximum(w * (observed + observed.T) / (possible + possible.T + 4 * prior_rate), _FLOOR)
    )


def update_memberships(params: Params, data: Data, gamma: float | Array) -> Params:
    """The smaller root of a u² − (a + b + c) u + b = 0."""
    u, w, beta = params
    others, ratio = _edge_terms(params, data)
    pull = jax.ops.segment_sum(ratio[:, None] * matmul(others, w), data.members, len(u))
    has, lacks = _attribute_terms(params, data)
    a = data.size_constant * matmul(u.sum(0, keepdims=True) - u, w)
    b = u * ((1 - gamma) * pull + gamma * matmul(has, beta.T))
    c = gamma * (1 - u) * matmul(lacks, beta.T)
    total = a + b + c
    return params._replace(u=jnp.clip(2 * b / (total + jnp.sqrt(jnp.maximum(total**2 - 4 * a * b, 0))), _FLOOR, 1))


def update_attribute_weights(params: Params, data: Data) -> Params:
    has, lacks = _attribute_terms(params, data)
    beta = jnp.maximum(params.beta * (matmul(params.u.T, has) + matmul(1 - params.u.T, lacks)), _FLOOR)
    return params._replace(beta=beta / beta.sum(0, keepdims=True))


@functools.partial(jax.jit, static_argnames="num_communities")
def fit(key: PRNGKeyArray, data: Data, num_communities: int, gamma: float, rounds: int) -> Params:
    """The multiplicative updates of the authors' program. Products of floored values need float64."""

    def one_round(_: Array, params: Params) -> Params:
        params = update_memberships(update_affinities(params, data), data, gamma)
        return jax.lax.cond(gamma > 0, update_attribute_weights, lambda same, _: same, params, data)

    return jax.lax.fori_loop(0, rounds, one_round, init(key, data, num_communities))


def sample(key: PRNGKeyArray, u: np.ndarray, w: np.ndarray, max_size: int, merge: bool = True) -> Edges:
    """Exact for the model: each hyperedge is a pair drawn by its rate, and uniform further nodes."""
    rng, num_nodes, totals = numpy_rng(key), len(u), u.sum(0)
    block_rates = w * np.outer(totals, totals)
    total_rate = max(block_rates.sum() - np.sum((u @ w) * u), 0) / 2
    size = np.arange(2, min(max_size, num_nodes) + 1)
    sizes = np.repeat(size, rng.poisson(total_rate / (size * (size - 1) / 2)))

    pairs, waiting = np.zeros((len(sizes), 2), np.int32), np.arange(len(sizes))
    cumulative = np.cumsum((u / totals[None]).T)  # community k's nodes lie between k and k + 1
    while len(waiting):
        block = rng.choice(block_rates.size, len(waiting), p=block_rates.ravel() / block_rates.sum())
        communities = np.stack(np.divmod(block, len(w)), axis=1)
        pairs[waiting] = np.searchsorted(cumulative[:-1], communities + rng.random(communities.shape)) % num_nodes
        waiting = waiting[pairs[waiting, 0] == pairs[waiting, 1]]
    edges = draw_distinct(rng, sizes, np.ones(num_nodes), held=Edges.from_sizes(np.full(len(sizes), 2), pairs.ravel()))
    return edges.take(np.unique(edges.fingerprints(), return_index=True)[1]) if merge else edges


def _edge_terms(params: Params, data: Data) -> tuple[Array, Array]:
    """For each membership: σ_e − u_i, and r_e = A_e / λ_e."""
    own, num_edges = params.u[data.members], len(data.multiplicity)
    others = jnp.maximum(jax.ops.segment_sum(own, data.owners, num_edges)[data.owners] - own, _FLOOR)
    rate = jax.ops.segment_sum((matmul(own, params.w) * others).sum(1), data.owners, num_edges) / 2
    return others, (data.multiplicity / rate)[data.owners]


def _attribute_terms(params: Params, data: Data) -> tuple[Array, Array]:
    """x / π and (1 − x) / (1 − π)."""
    probability = jnp.clip(matmul(params.u, params.beta), 1e-12, 1 - 1e-12)
    return data.attributes / probability, (1 - data.attributes) / (1 - probability)


def _fit(key: PRNGKeyArray, hypergraph: Hypergraph, settings: Settings, runtime: Runtime) -> list[Fitted]:
    with jax.enable_x64():
        data = prepare(hypergraph)
        params = jax.device_get(fit(key, data, settings["communities"], settings["gamma"], settings["steps"]))
    return [Fitted({**params._asdict(), "largest": hypergraph.sizes.max()})]


def _run(key: PRNGKeyArray, u: np.ndarray, w: np.ndarray, **rest: Any) -> Edges:
    return sample(key, u, w, len(u) if rest["any_size"] else int(rest["largest"]))


GENERATOR = Generator(
    "HyCoSBM",
    {
        "communities": Setting(int, 10, "The number of communities K.", 1, 1000),
        "gamma": Setting(float, 0.5, "The weight of the attributes.", 0, 1),
        "steps": STEPS.at(100),
        "any_size": Setting(bool, False, "Allow sizes up to the node count, as its authors' sampler does."),
    },
    _fit,
    sampler_of(_run, keeps_identity=True),
    {
        "u": "f nodes communities",
        "w": "f communities communities",
        "beta": "f communities attributes",
        "largest": "i",
    },
    grid=grid(gamma=[tenths / 10 for tenths in range(10)]),
)
