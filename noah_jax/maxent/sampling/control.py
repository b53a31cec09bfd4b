"""One step toward the targets: some sweeps, and a correction of θ after each batch.

It is stochastic approximation, as a proportional-integral controller. θ adds up the gaps between the sums and their
targets, and a *push* answers the latest gap at once. The push damps the swings that the chain's lag would cause.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from noah_jax.base import threefry
from noah_jax.base.threefry import Stream
from noah_jax.maxent import features
from noah_jax.maxent.design import Design
from noah_jax.maxent.sampling import chain
from noah_jax.maxent.sampling.blocks import Blocks, NodeBits
from noah_jax.maxent.sampling.measuring import Measured, measure
from noah_jax.maxent.sampling.repeats import Register, register_of
from noah_jax.maxent.summary import Goal, Sums

# A sum that has hardly moved would else get a huge correction, and the chain would freeze.
_LEAST_RESPONSE, _LARGEST_CORRECTION = 0.1, 4
# The response is a running mean with this weight on the past. It rises at once, to the second share of the latest.
_MEMORY, _QUICK_RISE = 0.9, 0.5
# Noisy targets pull less: θ is held back by this times the noise's variance, …
_RIDGE = 0.15
# … toward these shares of its mean over the buckets, and, for the part "together", of its mean over the attributes too.
_TOWARD_BUCKETS, _TOWARD_ATTRIBUTES = 0.3, 0.65


class Control(NamedTuple):
    theta: Sums
    push: Sums
    response: Sums  # how far each sum of a batch moves in one step, for a unit of its own θ


class Orders(NamedTuple):
    """For one step. Each gain is the share of a gap that it would close, if the sums did not depend on each other."""

    num_sweeps: ArrayLike
    theta_gain: ArrayLike
    push_gain: ArrayLike
    short_by: Sums  # how far short of the targets to aim


class Info(NamedTuple):
    sums: Sums
    squares: Sums
    gaps: Sums  # to the targets, less what is taken for noise


@functools.partial(jax.jit, static_argnames="distinct")
def step(
    stream: Stream, blocks: Blocks, control: Control, goal: Goal, bits: NodeBits, orders: Orders, distinct: bool = False
) -> tuple[Blocks, Control, Info]:
    """Sweeps each batch in turn, toward its share of the targets. Hyperedges that are ``distinct`` stay so."""
    design, counts = goal.design, features.edges_in_sums(goal.design, blocks.sizes.ravel())

    def on_batch(state: tuple[Control, Any], numbered: tuple[Array, Blocks]) -> tuple[Any, tuple[Blocks, Measured]]:
        (control, register), (number, batch) = state, numbered
        work = functools.partial(_swept, design, bits, control.theta + control.push, orders.num_sweeps, register)
        batch, register, measured = chain.on_each_pair(threefry.substream(stream, number), batch, work)
        share = features.edges_in_sums(design, batch.sizes.ravel()) / jnp.maximum(counts, 1)
        control = _corrected(control, goal, orders, share.astype(control.theta.dtype), measured)
        return (control, register), (batch, measured)

    numbered = (jnp.arange(len(blocks.sizes)), chain.paired(stream, blocks))
    register = register_of(stream, blocks, len(bits.singles) - 1) if distinct else None
    results: Any
    (control, _), results = jax.lax.scan(on_batch, (control, register), numbered)
    blocks, measured = results
    sums, squares = measured.sums.sum(0), measured.squares.sum(0)
    return blocks, control, Info(sums, squares, _denoised(goal, control.theta) - sums)


def _swept(
    design: Design,
    bits: NodeBits,
    theta: Sums,
    num_sweeps: ArrayLike,
    register: Register | None,
    stream: Stream,
    block: Blocks,
) -> tuple[Blocks, Register | None, Measured]:
    """The chain weighs φ whole, since a clipped weight has plateaus that slow it. The sums are of the clipped φ."""
    sizes = block.sizes.astype(theta.dtype)
    swept, register = chain.sweep(stream, block, bits, chain.log_weight_at(design, theta, sizes), num_sweeps, register)
    return swept, register, measure(design, block.tally, swept.tally, sizes)


def _corrected(control: Control, goal: Goal, orders: Orders, share: Sums, measured: Measured) -> Control:
    running = _MEMORY * control.response + (1 - _MEMORY) * measured.response
    response = jnp.maximum(running, _QUICK_RISE * measured.response)
    gap = share * (_denoised(goal, control.theta) - orders.short_by) - measured.sums
    damping = share * _RIDGE * goal.noise**2 + jnp.abs(gap) / _LARGEST_CORRECTION + _LEAST_RESPONSE
    correction = gap / (response + damping)
    return Control(control.theta + orders.theta_gain * correction, orders.push_gain * correction, response)


def _denoised(goal: Goal, theta: Sums) -> Sums:
    """The targets, less what a prior on θ takes for noise.

    An attribute tends to act alike at all sizes, and holders tend to keep together alike for all attributes.
    """
    *by_bucket, across = features.split(goal.design, theta)
    excess = [table - _TOWARD_BUCKETS * table.mean(0, keepdims=True) for table in by_bucket]
    together = by_bucket[1]
    excess[1] -= _TOWARD_ATTRIBUTES * together.sum() / max(together.size, 1)
    return goal.targets - _RIDGE * goal.noise**2 * features.joined([*excess, across])
