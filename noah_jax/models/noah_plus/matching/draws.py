"""The draws of a step are one flat array, in which each batch slot has a range as long as it needs."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from noah_jax.compute.numerics import lookup, materialized, running_sum

BySlot = Int[Array, " num_slots"]
ByDraw = Int[Array, " num_draws"]
Which = Bool[Array, " num_draws"]


class Draws(NamedTuple):
    starts: Int[Array, " num_slots+1"]  # the draws past the last of these are unused
    slot: ByDraw

    def spread(self, by_slot: Array) -> Array:
        """Each draw gets its slot's value."""
        return lookup(by_slot, self.slot)

    @property
    def places(self) -> ByDraw:
        """Within the slot's range."""
        return jnp.arange(len(self.slot)) - self.spread(self.starts)

    def ranks(self, where: Which) -> tuple[ByDraw, BySlot]:
        """How many of the chosen draws of its slot come before each draw, and how many each slot has."""
        before = jnp.pad(running_count(where), (1, 0))
        at_starts = lookup(before, self.starts)
        return materialized(before[:-1] - self.spread(at_starts)), jnp.diff(at_starts)

    def are_earliest(self, times: Float[Array, " num_draws"], count: BySlot) -> Which:
        """Whether a draw has one of its slot's lowest times. XLA sorts bare integers best, so the slot is their top."""
        slot_bits, bits = len(count).bit_length(), jax.lax.bitcast_convert_type(times.astype(jnp.float32), jnp.int32)
        codes = self.slot << (31 - slot_bits) | bits >> slot_bits
        last = self.starts[:-1] + jnp.minimum(count, jnp.diff(self.starts)) - 1
        return codes <= self.spread(jax.lax.sort(codes, is_stable=False).at[last].get(mode="clip"))


def share_out(num_draws: int, needed: BySlot, wanted: BySlot) -> Draws:
    """The slots that need a number of draws get it as long as it fits. The others share the rest by what they want."""
    given, wanted = running_count(needed * (running_count(needed) <= num_draws)), running_count(wanted)
    ends = given + jnp.round(wanted * ((num_draws - given[-1]) / jnp.maximum(wanted[-1], 1))).astype(jnp.int32)
    starts = materialized(jnp.pad(ends, (1, 0)))
    return Draws(starts, materialized(running_count(jnp.zeros(num_draws).at[starts[1:-1]].add(1, mode="drop"))))


def running_count(counts: Array) -> Int[Array, " length"]:
    """The running sum of small whole numbers."""
    return running_sum(counts[None].astype(jnp.float32))[0].astype(jnp.int32)
