"""Minibatches of memberships, in a shape that one large hyperedge does not widen for all.

The memberships are ordered by the size of their hyperedges, and row i of a batch takes its *target* from the i-th of
equal parts of that order. That is stratified sampling. A row has *entries* for the target's fellow members, as many
as the largest hyperedge of its part needs, and the entries of all rows lie end to end.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from noah_jax.base.numerics import lookup, materialized
from noah_jax.data.ragged import Edges, spans


class Rows(NamedTuple):
    by_size: Int[Array, " num_memberships"]
    firsts: Int[Array, " batch_size+1"]  # a part begins within this place of `by_size`,
    fractions: Float[Array, " batch_size"]  # by this much
    lasts: Int[Array, " batch_size"]
    of_entry: Int[Array, " num_entries"]
    place_of_entry: Int[Array, " num_entries"]  # in the hyperedge


def make_rows(edges: Edges, batch_size: int) -> Rows:
    """Runs on the host."""
    sizes, count = np.repeat(edges.sizes, edges.sizes), len(edges.members)
    by_size = np.argsort(sizes, kind="stable")
    firsts, remainders = np.divmod(np.arange(batch_size + 1) * count, batch_size)
    lasts = firsts[1:] - (remainders[1:] == 0)
    widths = sizes[by_size[lasts]]
    of_entry, place = np.repeat(np.arange(batch_size), widths), spans(np.zeros_like(widths), widths)
    fields = (by_size, firsts, remainders[:-1] / batch_size, lasts, of_entry, place)
    return Rows._make(field.astype(np.float32 if field.dtype.kind == "f" else np.int32) for field in fields)


def random_targets(rows: Rows, chance: Float[Array, " batch_size"]) -> Int[Array, " batch_size"]:
    """Every membership is as likely as any other to be among them."""
    further = rows.fractions + chance * (len(rows.by_size) / len(chance))
    return lookup(rows.by_size, jnp.minimum(rows.firsts[:-1] + further.astype(jnp.int32), rows.lasts))


def targets_in_turn(rows: Rows, turn: Int[Array, ""]) -> tuple[Int[Array, " batch_size"], Bool[Array, " batch_size"]]:
    """Also which of them count. Over `num_turns` turns, each membership counts once."""
    places = rows.firsts[:-1] + turn
    return lookup(rows.by_size, jnp.minimum(places, rows.lasts)), places < rows.firsts[1:]


def num_turns(rows: Rows) -> int:
    return -(-len(rows.by_size) // len(rows.lasts))


def fellows(
    rows: Rows, targets: Int[Array, " batch_size"], starts: Int[Array, " batch_size"], sizes: Int[Array, " batch_size"]
) -> Int[Array, " num_entries"]:
    """Each entry's membership, in hyperedges of the given starts and sizes. Spare entries get the target itself."""
    target, start, size = (lookup(materialized(by_row), rows.of_entry) for by_row in (targets, starts, sizes))
    return jnp.where(rows.place_of_entry < size, start + rows.place_of_entry, target)
