"""The yardstick for speed: NoAH with matrix products and without visiting absent members, and no more.

It has no patterns, no sparse products and no sorting of distinct values.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from noah_jax.affinities.tables import log_affinity
from noah_jax.compute.numerics import log1mexp, matmul
from noah_jax.data.hypergraph import Hypergraph, edges_of
from noah_jax.models.noah.params import Params


class Bucket(NamedTuple):
    """Hyperedges with a similar number of core members, as padded rows."""

    members: Int[Array, "num_edges width"]
    mask: Bool[Array, "num_edges width"]


class DenseData(NamedTuple):
    core_attributes: Float[Array, "num_core num_attributes"]
    fringe_attributes: Float[Array, "num_fringe num_attributes"]
    buckets: list[Bucket]
    group_means: Float[Array, "num_edges num_attributes"]
    fringe_edge: Int[Array, " num_fringe_memberships"]
    fringe_node: Int[Array, " num_fringe_memberships"]
    sorted_counts: list[Array]  # core degrees, core sizes, fringe degrees, fringe sizes


def prepare_dense(hypergraph: Hypergraph, core: Bool[np.ndarray, " num_nodes"]) -> DenseData:
    place = np.where(core, np.cumsum(core), np.cumsum(~core)) - 1
    edges, attributes = edges_of(hypergraph), hypergraph.attributes.astype(np.float32)
    groups, fringe = edges.keep_members(core[edges.members]), edges.keep_members(~core[edges.members])
    widths = 2 ** np.ceil(np.log2(groups.sizes)).astype(int)
    buckets = []
    for width in np.unique(widths):
        rows = groups.take(np.flatnonzero(widths == width))
        mask = np.arange(rows.sizes.max()) < rows.sizes[:, None]
        members = np.zeros(mask.shape, np.int32)
        members[mask] = place[rows.members]
        buckets.append(Bucket._make((members, mask)))
    means = np.add.reduceat(attributes[groups.members], groups.offsets[:-1]) / groups.sizes[:, None]
    counts = (hypergraph.degrees[core], groups.sizes, hypergraph.degrees[~core], fringe.sizes)
    fields = (attributes[core], attributes[~core], buckets, means, fringe.owners, place[fringe.members])
    return jax.device_put(DenseData._make((*fields, [np.sort(count).astype(np.float32) for count in counts])))


def dense_loss(params: Params, data: DenseData, w_degree: float = 0.01, w_size: float = 1.0) -> Array:
    """The ``paper`` recipe's loss."""
    log_seed = jax.nn.log_softmax(params.seed_logits)
    is_self = jnp.eye(len(log_seed), dtype=bool)
    log_p = log_affinity(params.core_logits, data.core_attributes, data.core_attributes, binary=True)
    log_absent = jnp.where(is_self, 0.0, log1mexp(log_p))
    log_odds, nobody = jnp.where(is_self, 0.0, log_p - log_absent), log_absent.sum(1)
    p = jnp.where(is_self, 1.0, jnp.exp(log_p))
    likelihood, times_seed, sizes, size_given_seed = jnp.zeros(()), jnp.zeros_like(log_seed), [], p.sum(1)
    for members, mask in data.buckets:
        present = jnp.where(mask[:, None], log_odds[members[:, :, None], members[:, None]], 0.0).sum(2)
        likelihood += jax.nn.logsumexp(log_seed[members] + nobody[members] + present, 1, where=mask).sum()
        weight = jax.nn.softmax(log_seed[members], where=mask)
        times_seed = times_seed.at[members].add(weight)
        sizes.append((weight * size_given_seed[members]).sum(1))
    expected = [matmul(times_seed, p), jnp.concatenate(sizes)]

    if len(data.fringe_attributes):
        log_q = log_affinity(params.fringe_logits, data.group_means, data.fringe_attributes)
        member_log_q = log_q[data.fringe_edge, data.fringe_node]
        likelihood += log1mexp(log_q).sum() + (member_log_q - log1mexp(member_log_q)).sum()
        expected += [jnp.exp(log_q).sum(0), jnp.exp(log_q).sum(1)]
    pairs = zip(expected, data.sorted_counts, strict=False)
    errors = [jnp.mean((jnp.sort(values) - real) ** 2) for values, real in pairs]
    return -likelihood + w_degree * sum(errors[0::2]) + w_size * sum(errors[1::2])


def dense_sample(
    key: PRNGKeyArray, params: Params, data: DenseData, num_edges: int
) -> Bool[Array, "num_edges num_nodes"]:
    """One uniform draw per node and hyperedge. The columns are the core, then the fringe."""
    seed_key, core_key, fringe_key = jax.random.split(key, 3)
    attributes = data.core_attributes
    seed = jax.random.choice(seed_key, len(attributes), (num_edges,), p=jax.nn.softmax(params.seed_logits))
    p = jnp.exp(log_affinity(params.core_logits, attributes[seed], attributes, binary=True))
    group = jax.random.bernoulli(core_key, p).at[jnp.arange(num_edges), seed].set(True)
    means = matmul(group.astype(p.dtype), attributes) / group.sum(1, keepdims=True)
    q = jnp.exp(log_affinity(params.fringe_logits, means, data.fringe_attributes))
    return jnp.concatenate([group, jax.random.bernoulli(fringe_key, q)], axis=1)
