"""What a run has made so far: who is in which hyperedge, and which sets exist already.

Hyperedges go by their *turn*, which is their place in the order of making.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32

from noah_jax.compute.lengths import rounded_up
from noah_jax.compute.numerics import lookup
from noah_jax.models.noah_plus.matching.layout import Matching

# With so many places for each member, under 1% of the nodes are passed over even for the largest hyperedge.
_PLACES_PER_MEMBER, LEAST_PLACES = 128, 4096
_GOLDEN_RATIO = np.uint32(0x9E3779B9)
# With four hash keys, one new set in 2,000 is then taken for a repeat, which only costs it a draw.
_FILTER_CELLS_PER_EDGE, _LEAST_FILTER_CELLS = 16, 4096
_NEVER = jnp.iinfo(jnp.int32).max


class Record(NamedTuple):
    members: Int[Array, " num_memberships"]  # each hyperedge from its start on
    starts: Int[Array, " num_edges"]
    lengths: Int[Array, " num_edges"]
    membership: Int[Array, "num_slots width"]  # a member's place holds the turn of its slot's hyperedge
    unspent: Int[Array, " num_nodes"]  # the degree that is left; it can fall below 0
    history: Int[Array, " total_degree"]  # the hyperedges of each node, from its `history_starts` on
    history_lengths: Int[Array, " num_nodes"]
    first_made: Int[Array, " num_cells"]  # a Bloom filter of the sets, with the time at which each cell was set


def empty_record(matching: Matching, starts: Int[Array, " num_edges"]) -> Record:
    num_cells = rounded_up(_FILTER_CELLS_PER_EDGE * len(starts), _LEAST_FILTER_CELLS)
    width = min(rounded_up(_PLACES_PER_MEMBER * matching.max_size, LEAST_PLACES), len(matching.nodes))
    return Record(
        members=jnp.zeros(matching.num_memberships, jnp.int32),
        starts=starts,
        lengths=jnp.zeros_like(starts),
        membership=jnp.full((matching.num_slots, width), -1, jnp.int32),
        unspent=matching.degrees,
        history=jnp.zeros(matching.total_degree, jnp.int32),
        history_lengths=jnp.zeros_like(matching.degrees),
        first_made=jnp.full(num_cells, _NEVER, jnp.int32),
    )


def are_members(
    record: Record, slot: Int[Array, "..."], turn: Int[Array, "..."], node: Int[Array, "..."]
) -> Bool[Array, "..."]:
    """Whether nodes are in the hyperedges that are under way, in one lookup however large those are."""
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


def some_members(
    record: Record, turn: Int[Array, " count"], uniform_draws: Float[Array, "some count"]
) -> Int[Array, "count some"]:
    """Uniformly, and with replacement."""
    places = (uniform_draws.T * lookup(record.lengths, turn)[:, None]).astype(jnp.int32)
    return lookup(record.members, lookup(record.starts, turn)[:, None] + places)


def some_hyperedge(
    record: Record, matching: Matching, node: Int[Array, " count"], uniform_draw: Float[Array, " count"]
) -> Int[Array, " count"]:
    """One that each node has joined, uniformly."""
    place = (uniform_draw * lookup(record.history_lengths, node)).astype(jnp.int32)
    return lookup(record.history, lookup(matching.history_starts, node) + place)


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


def with_members(
    record: Record,
    matching: Matching,
    turn: Int[Array, " count"],
    node: Int[Array, " count"],
    joins: Bool[Array, " count"],
) -> tuple[Record, Bool[Array, " count"]]:
    """Takes an entry for each slot, and also tells which memberships went into their nodes' histories.

    Those are a node's first ones, up to its degree. If it joins several hyperedges at once, only one goes in.
    """

    def at(array: Array, place: Array, where: Array) -> Any:
        """The other places lie past the end, and are dropped."""
        return array.at[jnp.where(where, place, len(array))]

    skip: dict[str, Any] = {"mode": "drop", "wrap_negative_indices": False}
    length, num_known = lookup(record.lengths, turn), lookup(record.history_lengths, node)
    has_room = joins & (num_known < lookup(matching.degrees, node))
    entry = lookup(matching.history_starts, node) + jnp.where(has_room, num_known, 0)
    history = at(record.history, entry, has_room).max(turn, **skip)
    is_noted = has_room & (lookup(history, entry) == turn)
    membership = at(record.membership.ravel(), _membership_place(record, jnp.arange(len(turn)), turn, node), joins).set(
        turn, **skip
    )
    changed = record._replace(
        members=at(record.members, lookup(record.starts, turn) + length, joins).set(node, **skip),
        lengths=at(record.lengths, turn, joins).add(1, **skip),
        membership=membership.reshape(record.membership.shape),
        unspent=at(record.unspent, node, joins).add(-1, **skip),
        history=history,
        history_lengths=at(record.history_lengths, node, is_noted).add(1, **skip),
    )
    return changed, is_noted
