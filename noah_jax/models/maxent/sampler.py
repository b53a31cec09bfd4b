"""Steers the chain until its hypergraph has the summary's sums."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from noah_jax.compute import keys
from noah_jax.compute.keys import Stream, numpy_rng
from noah_jax.compute.numerics import TINY, materialized, matmul
from noah_jax.compute.training import OnProgress
from noah_jax.data.hypergraph import Hypergraph
from noah_jax.data.ragged import Edges
from noah_jax.models.maxent import chain, features
from noah_jax.models.maxent.chain import (
    Blocks,
    NodeBits,
    Register,
    node_bits,
    register_of,
    to_blocks,
    to_edges,
    without_repeats,
)
from noah_jax.models.maxent.features import Counter, Design, Tally, Traits
from noah_jax.models.maxent.summary import Goal, Margins, Summary, Sums, resized, shuffled

# ----------------------------------------
# The sums of a block in JAX. Unlike `features.features`, it never spells out the products across attributes.


BySingle = Float[Array, "num_singles num_edges"]


class Measured(NamedTuple):
    sums: Sums  # of the clipped φ
    squares: Sums  # of the same
    response: Sums  # how far each sum would have moved for a unit of its own θ


def measure(design: Design, before: Tally, after: Tally, sizes: Float[Array, " num_edges"]) -> Measured:
    """After some sweeps."""
    *weights, across_weight = features.weights(design, sizes)
    root_weight, in_bucket = jnp.sqrt(across_weight), features.in_bucket(design, sizes)
    old, new = (features.by_bucket(design, tally, sizes) for tally in (before, after))
    own = _stacked([(a - b) * w for a, b, w in zip(new, features.by_chance(design, sizes), weights, strict=True)])
    moved = _stacked([(a.astype(w.dtype) - b) * w for a, b, w in zip(new, old, weights, strict=True)])
    # The part across attributes is the product of two of these rows.
    was, now = (materialized(root_weight * features.deviations(design, tally, sizes)) for tally in (before, after))

    across_squares = ((now**2).sum(0) ** 2 - (now**4).sum(0)) / 2
    clip = design.radius / jnp.sqrt(jnp.maximum((own**2).sum(0) + across_squares, design.radius**2))[None]

    def total(by_bucket: Array, across: Array, factor: Array) -> Sums:
        return jnp.append(matmul(in_bucket * factor, by_bucket.T), across[np.triu_indices(len(across), 1)])

    def products(rows: BySingle, factor: Array) -> Float[Array, "num_singles num_singles"]:
        return matmul(rows * factor, rows.T)

    # By the fluctuation-response relation, a sum follows θ as far as it wanders by chance in the same time.
    half = sizes[None] / 2
    wandered = products(now**2, half) - 2 * products(now * was, half) + products(was**2, half)
    return Measured(
        total(own, products(now, clip), clip),
        total(own**2, products(now**2, clip**2), clip**2),
        total(moved**2, jnp.maximum(wandered, 0), half),
    )


def _stacked(parts: list[Array]) -> Array:
    """XLA would work the parts out within the concatenation, and there far more slowly."""
    return jnp.concatenate([materialized(part) for part in parts])


# ----------------------------------------
# One step toward the targets: some sweeps, and a correction of θ after each batch.
#
# It is stochastic approximation, as a proportional-integral controller. θ adds up the gaps between the sums and their
# targets, and a *push* answers the latest gap at once. The push damps the swings that the chain's lag would cause.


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
        batch, register, measured = chain.on_each_pair(keys.substream(stream, number), batch, work)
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


# ----------------------------------------
# How far a sum may miss its target.


# Of φ's spread, in every hyperedge at once. On large data it is more than chance, and yet too little to matter.
_TOLERATED_SHARE = 0.03


class Tolerance:
    """A sum may miss by its chance variation, by a small share of itself, by its noise, and by one trade."""

    def __init__(self, summary: Summary) -> None:
        (design, targets, noise), sizes = summary.goal, summary.margins.sizes
        in_bucket = features.in_bucket(design, sizes)
        per_member = (np.maximum(in_bucket.sum(1), 1) / np.maximum(in_bucket @ sizes, 1))[:, None]
        _, _, none, every = design.single_weights
        by_part = (per_member, per_member, none, every, per_member, per_member[0])
        parts = features.split(design, np.ones_like(targets))
        one_trade = features.joined([ones * step for ones, step in zip(parts, by_part, strict=True)])
        self.floor = one_trade**2 + noise**2 + TINY
        self.per_square = 1 + _TOLERATED_SHARE**2 * features.edges_in_sums(design, sizes)

    def misses(self, info: Info) -> Sums:
        """The gaps, in multiples of what is tolerated."""
        return np.abs(info.gaps) / np.sqrt(self.per_square * info.squares + self.floor)


# ----------------------------------------
# A *run* of the chain: from a shuffle, at θ = 0, to a hypergraph that meets the targets.
#
# Every sample is a whole run, and finds its own θ. At one fixed θ the chain can stay far from the targets for any
# time that we can wait, since homophily sets in as suddenly as water freezes.


# A hyperedge trades one member in a sweep, so the sweeps grow with the size of a typical membership's hyperedge.
_SWEEPS_PER_MEMBER, _LEAST_SWEEPS, _MOST_SWEEPS = 200, 2000, 20_000
# Where two nodes seldom share an attribute, each hyperedge has to be offered so many that do.
_CHANCE_MATCHES = 40
# Without targets the shuffle is nearly right already, but for the largest hyperedges, which mix last.
_NULL_SWEEPS_PER_MEMBER, _LEAST_NULL_SWEEPS = 5, 200
# Large data gets as many sweeps as make so many proposals, which take a few seconds, but never under the second number.
_MOST_PROPOSALS, _SWEEPS_OF_HUGE_DATA = 10**8, 330
# Measuring the sums takes about half as long as so many sweeps. More steps than the second number gain nothing.
_SWEEPS_PER_STEP, _MOST_STEPS = 15, 600
# Larger gains make the sums swing. That of θ falls over the second half of a run, to the last share of itself.
_THETA_GAIN, _PUSH_GAIN, _LAST_SHARE = 0.12, 0.25, 0.1
# The aim moves to the targets over this share of a run. A jump would drive θ far too high, and freeze the chain.
_APPROACH = 0.3


class Length(NamedTuple):
    num_steps: int
    sweeps_per_step: int


class Run(NamedTuple):
    edges: Edges
    sums: Sums
    misses: Float[np.ndarray, " num_steps"]  # the root mean square of the gaps, in multiples of what is tolerated
    worst_miss: float  # of one sum, at the end


def length_for(summary: Summary, steps: int | None = None, sweeps: int | None = None) -> Length:
    sweeps = sweeps or _default_sweeps(summary)
    steps = steps or min(-(-sweeps // _SWEEPS_PER_STEP), _MOST_STEPS)
    return Length(steps, -(-sweeps // steps))


def _default_sweeps(summary: Summary) -> int:
    sizes, (design, targets, _) = summary.margins.sizes, summary.goal
    if len(targets):
        rarest = max(float(design.shared_by_chance.min(initial=1)), 1 / _MOST_SWEEPS)
        wanted = max(_SWEEPS_PER_MEMBER * np.average(sizes, weights=sizes), _CHANCE_MATCHES / rarest, _LEAST_SWEEPS)
        wanted = min(wanted, _MOST_SWEEPS)
    else:
        wanted = max(_NULL_SWEEPS_PER_MEMBER * int(sizes.max()), _LEAST_NULL_SWEEPS)
    affordable = max(_MOST_PROPOSALS / len(sizes), _SWEEPS_OF_HUGE_DATA)
    return round(min(wanted, affordable))


class Runner:
    """Set up once for some nodes."""

    def __init__(self, nodes: Hypergraph, traits: Traits) -> None:
        self.num_nodes, self.count = nodes.num_nodes, Counter(nodes, traits)
        self.bits = node_bits(nodes, traits)

    def __call__(
        self, key: PRNGKeyArray, summary: Summary, length: Length, on_progress: OnProgress | None = None
    ) -> Run:
        rng, zeros = numpy_rng(key), np.zeros_like(summary.goal.targets)
        start = shuffled(rng, summary.margins)
        start = without_repeats(rng, start, self.num_nodes) if summary.distinct else start
        blocks = to_blocks(rng, start, self.count, self.num_nodes)
        blocks, control, goal = jax.device_put((blocks, Control(zeros, zeros, zeros), summary.goal))
        tolerance, first_gap, history = Tolerance(summary), zeros, []
        for turn in range(length.num_steps):
            stream = rng.integers(2**32, size=2, dtype=np.uint32)
            orders = _orders(turn, length, first_gap)
            blocks, control, info = step(stream, blocks, control, goal, self.bits, orders, distinct=summary.distinct)
            info = jax.device_get(info)
            first_gap = summary.goal.targets - info.sums if turn == 0 else first_gap
            misses = tolerance.misses(info)
            history.append(float(np.linalg.norm(misses) / np.sqrt(max(len(misses), 1))))
            if on_progress:
                on_progress(turn + 1, length.num_steps, history[-1])
        return Run(to_edges(blocks, self.num_nodes), info.sums, np.array(history), misses.max(initial=0))


def _orders(turn: int, length: Length, first_gap: Sums) -> Orders:
    """The first step only finds out where the sums start."""
    done, is_on = turn / length.num_steps, float(turn > 0)
    step_scale = min(2 * (1 - done) + _LAST_SHARE, 1)
    short_by = np.float32(max(1 - done / _APPROACH, 0)) * first_gap
    return Orders(length.sweeps_per_step, is_on * step_scale * _THETA_GAIN, is_on * _PUSH_GAIN, short_by)


# ----------------------------------------
# One run that shows whether samples will meet their targets.


# From so many hyperedges on there are no more batches, so a run goes the same way however many more there are.
_MOST_TRIAL_EDGES = 2**17
# Of some hundred sums, a few miss by several times their tolerance even in a good run.
_MOST_SINGLE_MISS = 10
# A shuffle is biased by its repairs. Where they touch over this share of a hyperedge, it needs so many sweeps a member.
_HARMLESS_REPAIRS, _MIXING_SWEEPS_PER_MEMBER = 0.01, 2


class Trial(NamedTuple):
    misses: Float[np.ndarray, " num_steps"]
    warning: str  # empty if the targets were met


def try_out(
    key: PRNGKeyArray, run: Runner, summary: Summary, length: Length, on_progress: OnProgress | None = None
) -> Trial:
    if len(summary.goal.targets) == 0:
        return Trial(np.zeros(0), _unmixed(summary.margins, length.num_steps * length.sweeps_per_step))
    _, _, misses, worst = trial = run(key, thinned(numpy_rng(key, 0), summary), length, on_progress)
    if has_met_targets(trial):
        return Trial(misses, "")
    steps, sweeps = length.num_steps, length.num_steps * length.sweeps_per_step
    return Trial(
        misses,
        f"maxent has not met its targets with --steps={steps} and --sweeps={sweeps}: its sums miss them by "
        f"{misses[-1]:.1f} times their tolerance on average, and by up to {worst:.0f} times; raise both",
    )


def has_met_targets(run: Run) -> bool:
    return run.misses[-1] <= 1 and run.worst_miss <= _MOST_SINGLE_MISS


def thinned(rng: np.random.Generator, summary: Summary) -> Summary:
    """With no more hyperedges than a trial needs."""
    is_large = len(summary.margins.sizes) > _MOST_TRIAL_EDGES
    return resized(rng, summary, summary.margins.degrees, _MOST_TRIAL_EDGES) if is_large else summary


def _unmixed(margins: Margins, sweeps: int) -> str:
    """The configuration model has no targets to go by."""
    largest, chances = int(margins.sizes.max()), margins.degrees / margins.degrees.sum()
    if sweeps >= _MIXING_SWEEPS_PER_MEMBER * largest or largest * (chances @ chances) / 2 <= _HARMLESS_REPAIRS:
        return ""
    needed = _MIXING_SWEEPS_PER_MEMBER * largest
    return f"{sweeps:,} sweeps may not mix a hyperedge of {largest:,} members; give --sweeps={needed} or more"
