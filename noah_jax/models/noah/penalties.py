"""The mean squared error between sorted real counts and sorted expected ones."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from noah_jax.base.numerics import first_above, lookup
from noah_jax.data.ragged import offsets_of


class SortedCounts(NamedTuple):
    """Real degrees or sizes, in the form that gives the mean over any range of ranks."""

    prefix_sums: Int[Array, " length+1"]
    sum_of_squares: Float[Array, ""]


def sort_counts(counts: Int[np.ndarray, " length"]) -> SortedCounts:
    squares = np.asarray(np.square(counts, dtype=float).sum(), np.float32)
    return SortedCounts._make((offsets_of(np.sort(counts)).astype(np.int32), squares))


def sorted_error(
    expected: Float[Array, " num_values"], repeats: Int[Array, " num_values"], real: SortedCounts
) -> Float[Array, ""]:
    """mean((sort(real) − sort(expected, each value repeated ``repeats`` times))²).

    Equal values share the mean of the real counts at their ranks, so the gradient does not depend on the
    order of the hyperedges or on how they are spread over devices.
    """
    below, up_to = _rank_range(jax.lax.stop_gradient(expected), repeats)
    total = lookup(real.prefix_sums, up_to) - lookup(real.prefix_sums, below)
    target = total.astype(expected.dtype) / jnp.maximum(up_to - below, 1)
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
