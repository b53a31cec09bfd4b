"""Metropolis on trades of members, which keeps every degree and size, and has the law P(H) ∝ exp Σ_e |e| θ · φ(e).

In a *sweep* all hyperedges of a block are paired, and each pair proposes to trade one member. Who pairs with whom does
not depend on the members, and no two pairs touch, so all trades are one batched step.

Much here is `materialized`, since XLA would else work it out anew in each gather, which takes twice as long.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, UInt32

from noah_jax.compute import keys
from noah_jax.compute.keys import Stream
from noah_jax.compute.lengths import rounded_up
from noah_jax.compute.numerics import lookup, materialized, matmul
from noah_jax.data.hypergraph import Hypergraph
from noah_jax.data.ragged import Edges, offsets_of, spans, starts_of_runs
from noah_jax.errors import InputError
from noah_jax.models.maxent import features
from noah_jax.models.maxent.features import Counter, Design, Tally, Traits

# ----------------------------------------
# Lays a hypergraph out for the chain, in fixed shapes whose size follows the memberships.
#
# A hyperedge fills some *tiles*, which are short rows of members. The hyperedges are dealt into *blocks* of like
# sizes, and the blocks into pairs and *batches* of pairs.


# Among twice so many hyperedges each finds partners enough, and they are few enough to make batches of middling data.
BLOCK_EDGES = 1024
# θ is corrected after each batch. A smaller one has noisy sums, and with more of them θ outruns the chain.
_LEAST_PAIRS_IN_BATCH, _MOST_BATCHES = 4, 16
# A tile is about as wide as the mean hyperedge, within these limits.
_NARROWEST_TILE, _WIDEST_TILE = 4, 32
# Shapes are rounded up by at most an eighth, so that like inputs share a compiled program.
_STEPS_PER_DOUBLING = 8


class Blocks(NamedTuple):
    """The state of the chain. The node after the last pads a tile, and hyperedges of size 0 pad a block."""

    tiles: Int[Array, "*blocks num_tiles width"]
    owners: Int[Array, "*blocks num_tiles"]  # the hyperedge of each tile, counted within its block
    starts: Int[Array, "*blocks num_edges"]  # where each hyperedge's members start among its block's
    sizes: Int[Array, "*blocks num_edges"]
    tally: Tally


class NodeBits(NamedTuple):
    """Each node's traits, 32 to a word. The last row is the padding's, and empty."""

    singles: UInt32[Array, " num_nodes+1"]
    pools: tuple[UInt32[Array, "num_nodes+1 _num_words"], ...]


def node_bits(nodes: Hypergraph, traits: Traits) -> NodeBits:
    def words(chosen: np.ndarray) -> np.ndarray:
        octets = np.packbits(nodes.attributes[:, chosen], axis=1, bitorder="little")
        padded = np.zeros((nodes.num_nodes + 1, max(-(-octets.shape[1] // 4), 1) * 4), np.uint8)
        padded[:-1, : octets.shape[1]] = octets
        return padded.view("<u4")

    return jax.device_put(NodeBits._make([words(traits.singles)[:, 0], tuple(map(words, traits.pools))]))


def to_blocks(rng: np.random.Generator, edges: Edges, count: Counter, num_nodes: int) -> Blocks:
    """On three leading axes: the batch, the pair within it, and the block within that."""
    sizes = edges.sizes
    shape = _arrangement(sizes)
    num_blocks = math.prod(shape)
    width = int(np.clip(2 ** round(np.log2(sizes.mean())), _NARROWEST_TILE, _WIDEST_TILE))
    by_size = np.argsort(-sizes, kind="stable")
    dealt = [edges.take(rng.permutation(by_size[block::num_blocks])) for block in range(num_blocks)]
    # The first block has the most hyperedges, and the largest.
    num_edges = rounded_up(dealt[0].num_edges, 1, _STEPS_PER_DOUBLING)
    num_tiles = rounded_up(int((-(-dealt[0].sizes // width)).sum()), 1, _STEPS_PER_DOUBLING)

    def block(own: Edges) -> list[np.ndarray]:
        own = Edges(np.pad(own.offsets, (0, num_edges - own.num_edges), "edge"), own.members)
        first_tiles = offsets_of(-(-own.sizes // width))[:-1]
        members = np.full(num_tiles * width, num_nodes)
        members[spans(first_tiles * width, own.sizes)] = own.members
        owners = np.searchsorted(first_tiles, np.arange(num_tiles), "right") - 1
        places = (members.reshape(num_tiles, width), owners, first_tiles * width, own.sizes)
        return [*(array.astype(np.int32) for array in places), *(array.astype(np.float32) for array in count(own))]

    stacks = map(np.stack, zip(*map(block, dealt), strict=True))
    *places, holders, shared = (stack.reshape(*shape, *stack.shape[1:]) for stack in stacks)
    return Blocks._make([*places, Tally(holders, shared)])


def _arrangement(sizes: Int[np.ndarray, " num_edges"]) -> tuple[int, int, int]:
    """No block may have fewer members than the largest hyperedge, or padding would fill them all."""
    num_pairs = max(min(-(-len(sizes) // (2 * BLOCK_EDGES)), int(sizes.sum() // (2 * sizes.max()))), 1)
    num_batches = min(max(num_pairs // _LEAST_PAIRS_IN_BATCH, 1), _MOST_BATCHES)
    return num_batches, num_pairs // num_batches, 2


def to_edges(blocks: Blocks, num_nodes: int) -> Edges:
    members, sizes = np.asarray(blocks.tiles).ravel(), np.asarray(blocks.sizes).ravel()
    return Edges.from_sizes(sizes[sizes > 0], members[members < num_nodes]).as_sets()


# ----------------------------------------
# Keeps a hypergraph free of repeated hyperedges: on the host for the first one, and then in the chain.
#
# In the chain, a hyperedge has a *slot*: the sum of its members' random hash keys. A trade is *clear* if no other
# hyperedge, as it is or as proposed, has the slot of either of its two, before or after. That test gives the same
# answer from both sides of the trade, so the chain keeps its law. Two hyperedges that share a slot by chance only
# wait for new hash keys.


PAIRS = "pairs"  # the axis of the pairs of blocks that are swept side by side
# Then at most a fifth of the trades wait for nothing.
_SLOTS_PER_EDGE, _LEAST_SLOTS = 32, 1024
# A round of repairs weighs so many trades. It may go without progress for the second number of rounds over the repeats
# that are left, since the last ones are the hardest, and for the third in any case.
_OFFERS, _PATIENCE, _LEAST_PATIENCE = 4096, 10_000, 20
# A trade that makes two repeats for one is taken so seldom, which gets tight margins out of a dead end.
_UPHILL = 0.05


class NoRoomError(InputError):
    """Margins for which no hypergraph without repeats was found."""


class Register(NamedTuple):
    hash_keys: UInt32[Array, " num_nodes+1"]  # the padding's is 0
    counts: Int[Array, " num_slots"]  # of the hyperedges in each

    def sums(self, block: Blocks) -> UInt32[Array, " num_edges"]:
        return jax.ops.segment_sum(
            lookup(self.hash_keys, block.tiles).sum(1, jnp.uint32), block.owners, len(block.sizes)
        )

    def added(self, sums: UInt32[Array, "*edges"], amounts: Int[Array, "*edges"]) -> "Register":
        return self._replace(counts=self.counts.at[self._slots(sums)].add(amounts, mode="promise_in_bounds"))

    def added_by_all(self, sums: UInt32[Array, " num_edges"], amounts: Int[Array, " num_edges"]) -> "Register":
        """All pairs of blocks share one register."""
        return self.added(*jax.lax.all_gather((sums, amounts), PAIRS))

    def is_alone(self, sums: UInt32[Array, " num_edges"]) -> Bool[Array, " num_edges"]:
        return lookup(self.counts, self._slots(sums)) == 1

    def _slots(self, sums: UInt32[Array, "*edges"]) -> Int[Array, "*edges"]:
        return (sums & np.uint32(len(self.counts) - 1)).astype(jnp.int32)


def register_of(stream: Stream, blocks: Blocks, num_nodes: int) -> Register:
    nodes = jnp.arange(num_nodes + 1, dtype=jnp.uint32)
    hash_keys = keys.encrypt(stream, nodes, jnp.ones_like(nodes))[0].at[-1].set(0)
    num_slots = max(1 << (_SLOTS_PER_EDGE * blocks.sizes.size - 1).bit_length(), _LEAST_SLOTS)
    empty = Register(hash_keys, jnp.zeros(num_slots, jnp.int32))
    flat = jax.tree.map(lambda array: jax.lax.collapse(array, 0, 3), blocks)
    return empty.added(jax.vmap(empty.sums)(flat), (flat.sizes > 0).astype(jnp.int32))


def without_repeats(rng: np.random.Generator, edges: Edges, num_nodes: int) -> Edges:
    """In each round, every repeat makes the best of some random trades. The degrees and the sizes stay."""
    hash_keys, owners, sizes = rng.integers(0, 2**64, num_nodes, np.uint64), edges.owners.astype(np.int64), edges.sizes
    members, fewest, last_round = edges.members.copy(), np.inf, 0
    for turn in itertools.count():
        sums = np.add.reduceat(hash_keys[members], edges.offsets[:-1])
        order = np.argsort(sums)
        if len(repeats := rng.permutation(order[~starts_of_runs(sums[order])])) == 0:
            return Edges(edges.offsets, members).as_sets()
        if len(repeats) < 0.99 * fewest:
            fewest, last_round = len(repeats), turn + _PATIENCE // len(repeats) + _LEAST_PATIENCE
        if turn > last_round:
            break
        rows = np.repeat(repeats[:, None], max(min(_OFFERS, len(members)) // len(repeats), 1), axis=1)
        own, other = edges.offsets[rows] + rng.integers(sizes[rows]), rng.integers(len(members), size=rows.shape)
        held, change = np.sort(owners << 32 | members), hash_keys[members[other]] - hash_keys[members[own]]
        is_twice = _are_in(held, rows << 32 | members[other]) | _are_in(held, owners[other] << 32 | members[own])
        made = 1 * _are_in(sums[order], sums[rows] + change) + _are_in(sums[order], sums[owners[other]] - change)
        costs = np.where(is_twice | ((made == 2) & (rng.random(rows.shape) > _UPHILL)), np.inf, made)
        best = (np.arange(len(rows)), costs.argmin(1))
        trades = np.column_stack([own[best], other[best]])[np.isfinite(costs[best])]
        is_first = np.zeros(trades.size, bool)  # no hyperedge may be in two of them
        is_first[np.unique(owners[trades], return_index=True)[1]] = True
        trades = trades[is_first.reshape(-1, 2).all(1)]
        members[trades] = members[trades[:, ::-1]]
    raise NoRoomError(
        f"found no {edges.num_edges:,} hyperedges without repeats that have these degrees and sizes; "
        "ask for more nodes, or use another model"
    )


def _are_in(ordered: np.ndarray, values: np.ndarray) -> np.ndarray:
    return ordered.take(np.searchsorted(ordered, values), mode="clip") == values


# ----------------------------------------
# The sweeps.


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
        choice, uniform_draw = keys.uniform_pair(stream, edge, turn)
        partner, slot = _partners(edge, keys.uniform(stream, len(edge), turn)), _slots(block, choice)
        leaving = materialized(block.tiles.ravel().at[slot].get(mode="clip"))
        joining = materialized(lookup(leaving, partner))
        is_allowed = (block.sizes > 0) & ~_is_member(block, joining)
        if register:
            proposed = sums + lookup(register.hash_keys, joining) - lookup(register.hash_keys, leaving)
            is_proposed = (is_allowed & lookup(materialized(is_allowed), partner)).astype(jnp.int32)
            register = register.added_by_all(proposed, is_proposed)
            is_allowed &= register.is_alone(sums) & register.is_alone(proposed)
        tally = _after_trade(block, bits, leaving, joining)
        after = log_weight(tally)
        # A pair trades if its two gains add up to more than the logarithm of one uniform number.
        gain = after - before - jnp.where(edge < partner, jnp.log(uniform_draw), 0)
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


def _partners(edge: Int[Array, " num_edges"], uniform_draw: Float[Array, ""]) -> Int[Array, " num_edges"]:
    """As in a round of a round-robin tournament, those pair up whose numbers add to one total."""
    total = (uniform_draw * len(edge)).astype(jnp.int32)
    return jnp.where(edge <= total, total - edge, total - edge + len(edge))


def _slots(block: Blocks, uniform_draw: Float[Array, " num_edges"]) -> Int[Array, " num_edges"]:
    """The place of one member of each hyperedge. The padding gets places beyond the end."""
    within = jnp.minimum((uniform_draw * block.sizes.astype(uniform_draw.dtype)).astype(jnp.int32), block.sizes - 1)
    beyond = block.tiles.size + jnp.arange(len(uniform_draw), dtype=jnp.int32)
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
    order = jnp.argsort(keys.uniform(stream, jnp.arange(math.prod(shape)), 0)).reshape(shape)
    return jax.tree.map(lambda array: lookup(array.reshape(order.size, *array.shape[3:]), order), blocks)


def on_each_pair(
    stream: Stream, pairs: Blocks, work: Callable[[Stream, Blocks], tuple[Blocks, Register | None, ResultT]]
) -> tuple[Blocks, Register | None, ResultT]:
    """Works on each pair of blocks as on one block. They share the register, and the other results are added up."""

    def on_pair(number: Array, pair: Blocks) -> tuple[Blocks, Register | None, ResultT]:
        block, register, result = work(keys.substream(stream, number), _as_one(pair))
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
