"""A *run* of the chain: from a shuffle, at θ = 0, to a hypergraph that meets the targets.

Every sample is a whole run, and finds its own θ. At one fixed θ the chain can stay far from the targets for any time
that we can wait, since homophily sets in as suddenly as water freezes.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, PRNGKeyArray

from noah_jax.base.keys import numpy_rng
from noah_jax.data.hypergraph import Hypergraph
from noah_jax.data.ragged import Edges
from noah_jax.maxent.margins import shuffled
from noah_jax.maxent.sampling.blocks import node_bits, to_blocks, to_edges
from noah_jax.maxent.sampling.control import Control, Orders, step
from noah_jax.maxent.sampling.repeats import without_repeats
from noah_jax.maxent.sampling.tolerance import Tolerance
from noah_jax.maxent.summary import Summary, Sums
from noah_jax.maxent.traits import Counter, Traits

OnProgress = Callable[[int, int, float], None] | None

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

    def __call__(self, key: PRNGKeyArray, summary: Summary, length: Length, on_progress: OnProgress = None) -> Run:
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
    pace = min(2 * (1 - done) + _LAST_SHARE, 1)
    short_by = np.float32(max(1 - done / _APPROACH, 0)) * first_gap
    return Orders(length.sweeps_per_step, is_on * pace * _THETA_GAIN, is_on * _PUSH_GAIN, short_by)
