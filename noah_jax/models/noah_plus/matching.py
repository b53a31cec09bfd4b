"""Degree matching: the observed sizes, with each node's weight scaled by the share of its degree still unspent."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, PRNGKeyArray

from noah_jax.base.keys import numpy_rng
from noah_jax.data.ragged import Edges
from noah_jax.models.noah_plus.growth import Growing, add_members, begin, draw_next, make_urn
from noah_jax.models.noah_plus.params import PlusParams, node_weights
from noah_jax.models.noah_plus.population import NUM_BUCKETS, PlusPopulation, bucket_of

# What is left of a spent node's weight. It lets every hyperedge reach its size, and keeps the last ones
# from being filled with whichever nodes are left over.
_SPENT_SHARE = 0.01
_BATCHES_PER_CALL = 16


def match_degrees(
    key: PRNGKeyArray,
    params: PlusParams,
    population: PlusPopulation,
    sizes: Int[np.ndarray, " num_edges"],
    homes: Int[np.ndarray, " num_edges"],
) -> Edges:
    """One hyperedge for each size. Its first member comes from its home community, or from any if that is −1."""
    rng, lanes = numpy_rng(key), int(np.clip(len(sizes) // 128, 8, 4096))
    shuffled = rng.permutation(len(sizes))
    order = shuffled[np.argsort(-sizes[shuffled], kind="stable")]
    # Rare sizes go first, while every node is still to be had. Padding has size 0.
    runs = [order[bucket_of(sizes[order]) == bucket] for bucket in range(NUM_BUCKETS)]
    runs.sort(key=lambda run: sizes[run].sum())
    plan = np.concatenate([np.pad(run, (0, -len(run) % lanes), constant_values=-1) for run in runs])
    plan = np.pad(plan, (0, -len(plan) % (lanes * _BATCHES_PER_CALL)), constant_values=-1)

    unspent, chunks = population.degrees, []
    for call, batches in enumerate(plan.reshape(-1, _BATCHES_PER_CALL, lanes)):
        wanted = np.where(batches < 0, 0, sizes[batches]).astype(np.int32)
        unspent, members = _grow_batches(key, call, params, population, unspent, wanted, homes[batches])
        chunks.append(Edges.from_padded(np.asarray(members).reshape(wanted.size, -1), wanted.ravel()))
    return Edges.concatenate(chunks).without_empty().take(rng.permutation(len(sizes)))


@jax.jit
def _grow_batches(
    key: PRNGKeyArray,
    call: int,
    params: PlusParams,
    population: PlusPopulation,
    unspent: Int[Array, " num_nodes"],
    sizes: Int[Array, "num_batches lanes"],
    homes: Int[Array, "num_batches lanes"],
) -> tuple[Int[Array, " num_nodes"], Int[Array, "num_batches lanes max_size"]]:
    keys = jax.random.split(jax.random.fold_in(key, call), len(sizes))
    grow = functools.partial(_grow_batch, params, population, node_weights(params, population))
    return jax.lax.scan(lambda unspent, batch: grow(unspent, *batch), unspent, (keys, sizes, homes))


def _grow_batch(
    params: PlusParams,
    population: PlusPopulation,
    weights: Array,
    unspent: Array,
    key: PRNGKeyArray,
    sizes: Array,
    homes: Array,
) -> tuple[Array, Array]:
    """Grows some hyperedges side by side. At least one gains a member in every turn, so this ends."""
    lane, degrees = jnp.arange(len(sizes), dtype=unspent.dtype), population.degrees
    full_weight = jnp.where(degrees > 0, weights, 0)

    def add_one(carry: tuple[Array, Array, Growing]) -> tuple[Array, Array, Growing]:
        turn, unspent, growing = carry
        share = jnp.maximum(unspent / jnp.maximum(degrees, 1), _SPENT_SHARE)
        urn = make_urn(full_weight * share, population)
        is_free = (growing.groups.length > 0) | (homes < 0)
        allowed = is_free[:, None] | (population.stratum_community[None] == homes[:, None])
        node = draw_next(jax.random.fold_in(key, turn), params, population, growing, urn, allowed)
        # If more lanes want a node than it has degree left, the first gets it and the others draw again.
        wants = growing.groups.length < sizes
        demand = jnp.zeros_like(unspent).at[node].add(wants)
        first_lane = jnp.full_like(unspent, len(lane)).at[node].min(jnp.where(wants, lane, len(lane)))
        joins = wants & ((demand[node] <= unspent[node]) | (first_lane[node] == lane))
        unspent = unspent.at[node].add(-joins.astype(unspent.dtype))
        return turn + 1, unspent, add_members(growing, population, node, joins)

    start = (jnp.int32(0), unspent, begin(sizes, len(population.size_counts) - 1, population))
    _, unspent, grown = jax.lax.while_loop(lambda carry: (carry[2].groups.length < sizes).any(), add_one, start)
    return unspent, grown.members
