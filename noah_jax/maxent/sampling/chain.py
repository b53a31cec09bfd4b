"""Metropolis on trades of members, which keeps every degree and size, and has the law P(H) ∝ exp Σ_e |e| θ · φ(e).

In a *sweep* all hyperedges of a block are paired, and each pair proposes to trade one member. Who pairs with whom does
not depend on the members, and no two pairs touch, so all trades are one batched step.

Much here is `materialized`, since XLA would else work it out anew in each gather, which takes twice as long.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, UInt32

from noah_jax.base import threefry
from noah_jax.base.numerics import lookup, materialized, matmul
from noah_jax.base.threefry import Stream
from noah_jax.maxent import features
from noah_jax.maxent.design import Design
from noah_jax.maxent.sampling.blocks import Blocks, NodeBits
from noah_jax.maxent.sampling.repeats import PAIRS, Register
from noah_jax.maxent.traits import Tally

ResultT = TypeVar("ResultT")
LogWeight = Callable[[Tally], Float[Array, " num_edges"]]
Nodes = Int[Array, " num_edges"]


def log_weight_at(design: Design, theta: Float[Array, " num_sums"], sizes: Float[Array, " num_edges"]) -> LogWeight:
    """|e| θ · φ(e), but for a constant of each hyperedge. It never spells out the products across attributes."""
    *by_bucket, across = features.split(design, theta)
    *weights, across_weight = (weight * sizes[None] for weight in features.weights(design, sizes))
    in_bucket, num_singles = features.in_bucket(design, sizes), len(design.means)
    slopes = [matmul(table.T, in_bucket) * weight for table, weight in zip(by_bucket, weights, strict=True)]
    triangle = jnp.zeros((num_singles, num_singles), theta.dtype).at[np.triu_indices(num_singles, 1)].set(across)

    def log_weight(tally: Tally) -> Float[Array, " num_edges"]:
        parts, deviation = features.by_bucket(design, tally, sizes), features.deviations(design, tally, sizes)
        *of_singles, of_pools = (slope * part for slope, part in zip(slopes, parts, strict=True))
        by_single = sum(of_singles, across_weight * deviation * matmul(triangle, deviation))
        return sum(materialized(by_single), of_pools.sum(0))  # row by row, which is far quicker than XLA's own sum

    return log_weight


def sweep(
    stream: Stream,
    block: Blocks,
    bits: NodeBits,
    log_weight: LogWeight,
    num_sweeps: ArrayLike,
    register: Register | None,
) -> tuple[Blocks, Register | None]:
    """Some sweeps among the hyperedges of one block. With a register, no hyperedge comes to equal another."""
    edge = jnp.arange(len(block.sizes), dtype=jnp.int32)

    def once(turn: Array, state: tuple[Blocks, Array, Any, Any]) -> tuple[Blocks, Array, Any, Any]:
        block, before, register, sums = state
        choice, chance = threefry.uniform_pair(stream, edge, turn)
        partner, slot = _partners(edge, threefry.uniform(stream, len(edge), turn)), _slots(block, choice)
        leaving = materialized(block.tiles.ravel().at[slot].get(mode="clip"))
        joining = materialized(lookup(leaving, partner))
        is_allowed = (block.sizes > 0) & ~_is_member(block, joining)
        if register:
            proposed = sums + lookup(register.tokens, joining) - lookup(register.tokens, leaving)
            is_proposed = (is_allowed & lookup(materialized(is_allowed), partner)).astype(jnp.int32)
            register = register.added_by_all(proposed, is_proposed)
            is_allowed &= register.is_alone(sums) & register.is_alone(proposed)
        tally = _after_trade(block, bits, leaving, joining)
        after = log_weight(tally)
        # A pair trades if its two gains add up to more than the logarithm of one uniform number.
        gain = after - before - jnp.where(edge < partner, jnp.log(chance), 0)
        gain = materialized(jnp.where(is_allowed, gain, -jnp.inf))
        trades = materialized(gain + lookup(gain, partner)) > 0
        if register:
            register = register.added_by_all(jnp.where(trades, sums, proposed), -is_proposed)
            sums = jnp.where(trades, proposed, sums)
        slots = block.tiles.ravel().at[slot].set(jnp.where(trades, joining, leaving), mode="drop", unique_indices=True)
        tally = Tally._make(jnp.where(trades[None], new, old) for new, old in zip(tally, block.tally, strict=True))
        block = block._replace(tiles=slots.reshape(block.tiles.shape), tally=tally)
        return block, jnp.where(trades, after, before), register, sums

    start = (block, log_weight(block.tally), register, register.sums(block) if register else None)
    block, _, register, _ = jax.lax.fori_loop(0, num_sweeps, once, start)
    return block, register


def _partners(edge: Int[Array, " num_edges"], chance: Float[Array, ""]) -> Int[Array, " num_edges"]:
    """As in a round of a round-robin tournament, those pair up whose numbers add to one total."""
    total = (chance * len(edge)).astype(jnp.int32)
    return jnp.where(edge <= total, total - edge, total - edge + len(edge))


def _slots(block: Blocks, chance: Float[Array, " num_edges"]) -> Int[Array, " num_edges"]:
    """The place of one member of each hyperedge. The padding gets places beyond the end."""
    within = jnp.minimum((chance * block.sizes.astype(chance.dtype)).astype(jnp.int32), block.sizes - 1)
    beyond = block.tiles.size + jnp.arange(len(chance), dtype=jnp.int32)
    return materialized(jnp.where(block.sizes > 0, block.starts + within, beyond))


def _is_member(block: Blocks, nodes: Nodes) -> Bool[Array, " num_edges"]:
    in_tile = (block.tiles == lookup(nodes, block.owners)[:, None]).any(1)
    return _by_owner(block, in_tile.astype(jnp.int32)) > 0


def _by_owner(block: Blocks, values: Int[Array, " num_tiles"]) -> Int[Array, " num_edges"]:
    count = len(block.sizes)
    return jax.ops.segment_sum(values, block.owners, count, indices_are_sorted=True, mode="promise_in_bounds")


def _after_trade(block: Blocks, bits: NodeBits, leaving: Nodes, joining: Nodes) -> Tally:
    holders, shared = block.tally
    places = np.arange(len(holders), dtype=np.uint32)[:, None]

    def singles(nodes: Nodes) -> Float[Array, "num_singles num_edges"]:
        word = materialized(lookup(bits.singles, nodes))
        return (word[None] >> places & 1).astype(jnp.int32).astype(holders.dtype)

    def change_in_shared(words: UInt32[Array, "num_nodes num_words"]) -> Float[Array, " num_edges"]:
        staying = jnp.where(block.tiles == lookup(leaving, block.owners)[:, None], len(words) - 1, block.tiles)
        with_joining, with_leaving = (
            jax.lax.population_count(lookup(words, staying) & lookup(words, lookup(nodes, block.owners))[:, None])
            for nodes in (joining, leaving)
        )
        change = with_joining.astype(jnp.int32) - with_leaving.astype(jnp.int32)
        return _by_owner(block, change.sum((1, 2))).astype(shared.dtype)

    if bits.pools:
        shared += jnp.stack([change_in_shared(words) for words in bits.pools])
    return Tally(holders + singles(joining) - singles(leaving), shared)


def paired(stream: Stream, blocks: Blocks) -> Blocks:
    """Deals the blocks anew into their batches and pairs, so that in time any two hyperedges can meet."""
    shape = blocks.sizes.shape[:3]
    order = jnp.argsort(threefry.uniform(stream, jnp.arange(math.prod(shape)), 0)).reshape(shape)
    return jax.tree.map(lambda array: lookup(array.reshape(order.size, *array.shape[3:]), order), blocks)


def on_each_pair(
    stream: Stream, pairs: Blocks, work: Callable[[Stream, Blocks], tuple[Blocks, Register | None, ResultT]]
) -> tuple[Blocks, Register | None, ResultT]:
    """Works on each pair of blocks as on one block. They share the register, and the other results are added up."""

    def on_pair(number: Array, pair: Blocks) -> tuple[Blocks, Register | None, ResultT]:
        block, register, result = work(threefry.substream(stream, number), _as_one(pair))
        tally = Tally._make(jnp.stack(jnp.split(array, 2, axis=1)) for array in block.tally)
        return pair._replace(tiles=block.tiles.reshape(pair.tiles.shape), tally=tally), register, result

    on_all = jax.vmap(on_pair, out_axes=(0, None, 0), axis_name=PAIRS)
    pairs, register, results = on_all(jnp.arange(len(pairs.sizes)), pairs)
    return pairs, register, jax.tree.map(lambda array: array.sum(0), results)


def _as_one(pair: Blocks) -> Blocks:
    is_second = np.array([[0], [1]], np.int32)
    return Blocks(
        pair.tiles.reshape(-1, pair.tiles.shape[2]),
        (pair.owners + is_second * pair.sizes.shape[1]).ravel(),
        (pair.starts + is_second * pair.tiles[0].size).ravel(),
        pair.sizes.ravel(),
        Tally._make(jnp.concatenate([array[0], array[1]], axis=1) for array in pair.tally),
    )
