"""What a run has made so far: who is in which hyperedge, and which sets exist already.

Hyperedges go by their *turn*, which is their place in the order of making.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32

from noah_jax.compute.lengths import rounded_up
from noah_jax.compute.numerics import lookup
from noah_jax.models.noah_plus.matching.draws import ByDraw, Which
from noah_jax.models.noah_plus.matching.layout import Matching

# With so many places for each member, under 1% of the nodes are passed over even for the largest hyperedge.
_PLACES_PER_MEMBER, LEAST_PLACES = 128, 4096
_GOLDEN_RATIO = np.uint32(0x9E3779B9)
# With four hash keys, one new set in 2,000 is then taken for a repeat, which only costs it a draw.
_FILTER_CELLS_PER_EDGE, _LEAST_FILTER_CELLS = 16, 4096
_NEVER = jnp.iinfo(jnp.int32).max
_DROPPING: dict[str, Any] = {"mode": "drop", "wrap_negative_indices": False}


class Record(NamedTuple):
    members: Int[Array, " num_memberships"]  # each hyperedge from its offset on
    lengths: Int[Array, " num_edges"]
    membership: Int[Array, "num_slots width"]  # a member's place holds the turn of its slot's hyperedge
    unspent: Float[Array, " num_nodes"]  # the degree that is neither used nor kept for children; it can fall below 0
    last_draw: Int[Array, " num_nodes"]  # by which that has changed
    first_made: Int[Array, " num_cells"]  # a Bloom filter of the sets, with the time at which each cell was set


def empty_record(matching: Matching) -> Record:
    num_cells = rounded_up(_FILTER_CELLS_PER_EDGE * matching.num_edges, _LEAST_FILTER_CELLS)
    width = min(rounded_up(_PLACES_PER_MEMBER * matching.max_size, LEAST_PLACES), len(matching.nodes))
    return Record(
        members=jnp.zeros(matching.num_memberships, jnp.int32),
        lengths=jnp.zeros(matching.num_edges, jnp.int32),
        membership=jnp.full((matching.num_slots, width), -1, jnp.int32),
        unspent=jnp.asarray(matching.quota.degrees, jnp.float32),
        last_draw=jnp.zeros_like(matching.nodes),
        first_made=jnp.full(num_cells, _NEVER, jnp.int32),
    )


def are_taken(
    record: Record, slot: Int[Array, "..."], turn: Int[Array, "..."], node: Int[Array, "..."]
) -> Bool[Array, "..."]:
    """Whether nodes are in the hyperedges under way or in their parents, in one lookup however large those are."""
    return lookup(record.membership.ravel(), _membership_place(record, slot, turn, node)) == turn


def _membership_place(record: Record, slot: Array, turn: Array, node: Array) -> Array:
    """A slot has a place for each node, or if those are very many, hashes them anew for each hyperedge.

    A node that shares its place with a member is then passed over, which picks on no node more than on another.
    """
    width = record.membership.shape[1]
    if width < len(record.unspent):
        mixed = _mixed(node.astype(jnp.uint32) * _GOLDEN_RATIO + turn.astype(jnp.uint32))
        node = (mixed >> (33 - width.bit_length())).astype(jnp.int32)
    return slot * width + node


def _mixed(word: UInt32[Array, "..."]) -> UInt32[Array, "..."]:
    """MurmurHash3's finaliser. Under a mere product, some turns would send all nodes to a few places."""
    for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35)):
        word = (word ^ (word >> shift)) * np.uint32(factor)
    return word


def first_draws(record: Record, slot: ByDraw, turn: ByDraw, node: ByDraw, where: Which) -> tuple[Record, Which]:
    """Of some draws of nodes that are not taken, the first of each node for each slot.

    Their places in the table are free, so the draws leave negative marks there, of which the earliest is the highest.
    """
    place, marks = _membership_place(record, slot, turn, node), -1 - jnp.arange(len(node), dtype=jnp.int32)
    table = _at(record.membership.ravel(), place, where).set(-_NEVER, **_DROPPING)
    table = _at(table, place, where).max(marks, **_DROPPING)
    return record._replace(membership=table.reshape(record.membership.shape)), where & (lookup(table, place) == marks)


def with_sets(
    record: Record,
    hashes: UInt32[Array, "count num_hash_keys"],
    time: Int[Array, " count"],
    where: Bool[Array, " count"],
) -> tuple[Record, Bool[Array, " count"]]:
    """Notes some sets, and tells which of them were there at an earlier time."""
    cells = (hashes & (len(record.first_made) - 1)).astype(jnp.int32)
    times = jnp.where(where, time, _NEVER)[:, None]
    first_made = record.first_made.at[cells].min(times, mode="promise_in_bounds", wrap_negative_indices=False)
    return record._replace(first_made=first_made), where & (lookup(first_made, cells) < times).all(1)


def with_members(record: Record, turn: ByDraw, node: ByDraw, place: ByDraw, joins: Which) -> Record:
    """``place`` is among all memberships."""
    return record._replace(
        members=_at(record.members, place, joins).set(node, **_DROPPING),
        lengths=_at(record.lengths, turn, joins).add(1, **_DROPPING),
    )


def with_taken(
    record: Record, slot: ByDraw, turn: ByDraw, node: ByDraw, spent: Float[Array, " num_draws"], where: Which
) -> tuple[Record, Which]:
    """Also marks one draw of each of these nodes, since several slots may take one."""
    draw = jnp.arange(len(node), dtype=jnp.int32)
    membership = _at(record.membership.ravel(), _membership_place(record, slot, turn, node), where)
    changed = record._replace(
        membership=membership.set(turn, **_DROPPING).reshape(record.membership.shape),
        unspent=_at(record.unspent, node, where).add(-spent, **_DROPPING),
        last_draw=_at(record.last_draw, node, where).set(draw, **_DROPPING),
    )
    return changed, where & (lookup(changed.last_draw, node) == draw)


def _at(array: Array, place: Array, where: Array) -> Any:
    """The other places lie past the end, and are dropped."""
    return array.at[jnp.where(where, place, len(array))]
