"""The mean squared error between sorted real counts and sorted expected ones."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from noah_jax.compute.numerics import first_above, lookup
from noah_jax.data.ragged import offsets_of

# A probe has so many of the largest counts, which weigh most in a squared error, and as many of all the others.
_PROBED = 2**13


class SortedCounts(NamedTuple):
    """Real degrees or sizes, in the form that gives the mean over any range of ranks."""

    prefix_sums: Int[Array, " length+1"]
    unit: Float[Array, ""]  # of the prefix sums: 1, unless they would not fit in 32 bits
    sum_of_squares: Float[Array, ""]


class Probe(NamedTuple):
    """Some places that stand for all, since sorting a million values would take most of a step."""

    places: Int[Array, " count"]
    repeats: Int[Array, " count"]


def sort_counts(counts: Int[np.ndarray, " length"]) -> SortedCounts:
    prefix_sums, squares = offsets_of(np.sort(counts)), np.square(counts, dtype=float).sum()
    unit = prefix_sums[-1] // 2**31 + 1
    return SortedCounts._make(((prefix_sums // unit).astype(np.int32), np.float32(unit), np.float32(squares)))


def probe_of(counts: Int[np.ndarray, " length"]) -> Probe | None:
    """The places of the largest counts, and of evenly spaced ranks below them. None if there are few anyway."""
    if len(counts) <= 2 * _PROBED:
        return None
    num_below = len(counts) - _PROBED
    ends = np.append(np.arange(_PROBED) * num_below // _PROBED, np.arange(num_below, len(counts) + 1))
    places = np.argsort(counts, kind="stable")[(ends[:-1] + ends[1:]) // 2]
    return Probe._make((places.astype(np.int32), np.diff(ends).astype(np.int32)))


def sorted_error(
    expected: Float[Array, " num_values"], repeats: Int[Array, " num_values"], real: SortedCounts
) -> Float[Array, ""]:
    """mean((sort(real) − sort(expected, each value repeated ``repeats`` times))²).

    Equal values share the mean of the real counts at their ranks, so the gradient does not depend on the
    order of the hyperedges or on how they are spread over devices.
    """
    below, up_to = _rank_range(jax.lax.stop_gradient(expected), repeats)
    total = lookup(real.prefix_sums, up_to) - lookup(real.prefix_sums, below)
    target = total.astype(expected.dtype) * real.unit / jnp.maximum(up_to - below, 1)
    spread_within_ties = real.sum_of_squares - jnp.sum(repeats * target**2)
    return (jnp.sum(repeats * (expected - target) ** 2) + spread_within_ties) / jnp.maximum(repeats.sum(), 1)


def _rank_range(values: Float[Array, " length"], repeats: Int[Array, " length"]) -> tuple[Array, Array]:
    """How many of the repeated values are smaller than each value, and how many are no larger."""
    # Non-negative floats order as their bits do, and XLA sorts bare integers five times faster.
    bits = jax.lax.bitcast_convert_type(jnp.abs(values).astype(jnp.float32), jnp.int32)
    place = first_above(jax.lax.sort(bits, is_stable=False)[None], 0, bits - 1)
    tied = jax.ops.segment_sum(repeats, place, len(bits))
    up_to = lookup(jnp.cumsum(tied), place)
    return up_to - lookup(tied, place), up_to
