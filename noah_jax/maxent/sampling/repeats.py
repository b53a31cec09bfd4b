"""Keeps a hypergraph free of repeated hyperedges: on the host for the first one, and then in the chain.

In the chain, a hyperedge has a *slot*: the sum of its members' random tokens. A trade is *clear* if no other hyperedge,
as it is or as proposed, has the slot of either of its two, before or after. That test gives the same answer from both
sides of the trade, so the chain keeps its law. Two hyperedges that share a slot by chance only wait for new tokens.
"""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int, UInt32

from noah_jax.base import threefry
from noah_jax.base.errors import InputError
from noah_jax.base.numerics import lookup
from noah_jax.base.threefry import Stream
from noah_jax.data.ragged import Edges, starts_of_runs
from noah_jax.maxent.sampling.blocks import Blocks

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
    tokens: UInt32[Array, " num_nodes+1"]  # the padding's is 0
    counts: Int[Array, " num_slots"]  # of the hyperedges in each

    def sums(self, block: Blocks) -> UInt32[Array, " num_edges"]:
        return jax.ops.segment_sum(lookup(self.tokens, block.tiles).sum(1, jnp.uint32), block.owners, len(block.sizes))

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
    tokens = threefry.encrypt(stream, nodes, jnp.ones_like(nodes))[0].at[-1].set(0)
    num_slots = max(1 << (_SLOTS_PER_EDGE * blocks.sizes.size - 1).bit_length(), _LEAST_SLOTS)
    empty = Register(tokens, jnp.zeros(num_slots, jnp.int32))
    flat = jax.tree.map(lambda array: jax.lax.collapse(array, 0, 3), blocks)
    return empty.added(jax.vmap(empty.sums)(flat), (flat.sizes > 0).astype(jnp.int32))


def without_repeats(rng: np.random.Generator, edges: Edges, num_nodes: int) -> Edges:
    """In each round, every repeat makes the best of some random trades. The degrees and the sizes stay."""
    tokens, owners, sizes = rng.integers(0, 2**64, num_nodes, np.uint64), edges.owners.astype(np.int64), edges.sizes
    members, fewest, last_round = edges.members.copy(), np.inf, 0
    for turn in itertools.count():
        sums = np.add.reduceat(tokens[members], edges.offsets[:-1])
        order = np.argsort(sums)
        if len(repeats := rng.permutation(order[~starts_of_runs(sums[order])])) == 0:
            return Edges(edges.offsets, members).as_sets()
        if len(repeats) < 0.99 * fewest:
            fewest, last_round = len(repeats), turn + _PATIENCE // len(repeats) + _LEAST_PATIENCE
        if turn > last_round:
            break
        rows = np.repeat(repeats[:, None], max(min(_OFFERS, len(members)) // len(repeats), 1), axis=1)
        own, other = edges.offsets[rows] + rng.integers(sizes[rows]), rng.integers(len(members), size=rows.shape)
        held, change = np.sort(owners << 32 | members), tokens[members[other]] - tokens[members[own]]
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
