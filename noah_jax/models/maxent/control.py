"""One step toward the targets: some sweeps, and then a correction of θ.

It is stochastic approximation, as a proportional-integral controller. θ adds up the gaps between the sums and their
targets, and a *push* answers the latest gap at once. The push damps the swings that the chain's lag would cause.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from noah_jax.base import threefry
from noah_jax.base.compiling import Effort, compiled_quickly
from noah_jax.base.threefry import Stream
from noah_jax.models.maxent import chain, features
from noah_jax.models.maxent.blocks import Blocks, NodeBits
from noah_jax.models.maxent.features import Design

Sums = Float[Array, " num_sums"]

# The shares of a gap that θ and the push would close in one step, if the sums did not depend on each other.
_RATE, _PUSH = 0.12, 0.25
# A sum that has hardly moved would else get a huge correction.
_LEAST_RESPONSE = 0.1
# The response is a running mean with this weight on the past. It rises at once, to the second share of the latest.
_MEMORY, _QUICK_RISE = 0.9, 0.5
# Noisy targets pull less: θ is held back by this times the noise's variance, …
_RIDGE = 0.15
# … toward these shares of its mean over the buckets, and, for the part "together", of its mean over the attributes too.
_TOWARD_BUCKETS, _TOWARD_ATTRIBUTES = 0.3, 0.65
# A sum may miss by its own chance variation, by its noise, and by this share of φ's spread in every hyperedge.
_TOLERATED_SHARE = 0.03
# And a rare sum may miss by a good part of one hyperedge.
_LEAST_TOLERANCE = 0.5


class Goal(NamedTuple):
    design: Design
    targets: Sums
    noise: Float[Array, ""]  # the standard deviation in each target


class State(NamedTuple):
    blocks: Blocks
    theta: Sums
    push: Sums
    response: Sums  # how far each sum moves in one step, for a unit of its own θ


class Info(NamedTuple):
    sums: Sums
    misses: Sums  # the gaps, in multiples of what is tolerated


class _Measured(NamedTuple):
    sums: Sums
    squares: Sums
    response: Sums


@functools.partial(compiled_quickly, effort=Effort.FULL)
def step(
    stream: Stream, turn: Array, state: State, goal: Goal, bits: NodeBits, num_sweeps: Array, pace: Array
) -> tuple[State, Info]:
    """``pace`` scales the rate."""
    design, theta = goal.design, state.theta
    work = functools.partial(_swept, design, bits, theta + state.push, num_sweeps)
    with jax.default_matmul_precision("highest"):
        blocks, measured = chain.in_pairs_of_blocks(threefry.substream(stream, turn), state.blocks, work)
    running = _MEMORY * state.response + (1 - _MEMORY) * measured.response
    response = jnp.maximum(running, _QUICK_RISE * measured.response)

    ridge = _RIDGE * goal.noise**2
    gap = goal.targets - measured.sums - ridge * (theta - _prior_mean(design, theta))
    correction = gap / (response + ridge + _LEAST_RESPONSE)
    state = State(blocks, theta + pace * _RATE * correction, _PUSH * correction, response)
    return state, Info(measured.sums, gap / _tolerance(goal, blocks, measured.squares))


def _swept(
    design: Design, bits: NodeBits, theta: Sums, num_sweeps: Int[Array, ""], stream: Stream, block: Blocks
) -> tuple[Blocks, _Measured]:
    """The chain weighs φ whole, since a clipped weight has plateaus that slow it. The sums are of the clipped φ."""
    sizes = block.sizes.astype(theta.dtype)
    swept = chain.sweep(stream, block, bits, chain.log_weight_at(design, theta, sizes), num_sweeps)
    before, after = (features.features(design, one.tally, sizes) for one in (block, swept))
    phi = features.clipped(after)
    # By the fluctuation-response relation, a sum follows θ as far as it wanders by chance in the same time.
    response = sizes[None] * (after - before) ** 2 / 2
    return swept, _Measured._make(features.summed(design, one, sizes) for one in (phi, phi**2, response))


def _prior_mean(design: Design, theta: Sums) -> Sums:
    """An attribute tends to act alike at all sizes, and holders tend to keep together alike for all attributes."""
    *by_bucket, across = features.split(design, theta)
    means = [jnp.broadcast_to(_TOWARD_BUCKETS * table.mean(0, keepdims=True), table.shape) for table in by_bucket]
    together = by_bucket[1]
    means[1] += _TOWARD_ATTRIBUTES * together.sum() / max(together.size, 1)
    return features.joined([*means, jnp.zeros_like(across)])


def _tolerance(goal: Goal, blocks: Blocks, squares: Sums) -> Sums:
    sizes = blocks.sizes.ravel().astype(squares.dtype)
    counts = (features.in_bucket(goal.design, sizes) * (sizes > 0)[None]).sum(1)
    *by_bucket, across = features.split(goal.design, squares)
    systematic = features.joined([*(table * counts[:, None] for table in by_bucket), across * counts.sum()])
    return jnp.sqrt(squares + _TOLERATED_SHARE**2 * systematic + goal.noise**2 + _LEAST_TOLERANCE**2)
