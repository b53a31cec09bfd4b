"""A whole run of the chain: from a shuffle to a hypergraph that meets the targets. A fit and a sample are one each."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int, PRNGKeyArray

from noah_jax.base.keys import numpy_rng
from noah_jax.data.hypergraph import Hypergraph
from noah_jax.data.ragged import Edges
from noah_jax.models.maxent import control
from noah_jax.models.maxent.blocks import node_bits, to_blocks, to_edges
from noah_jax.models.maxent.control import Goal, State
from noah_jax.models.maxent.margins import Margins, shuffled
from noah_jax.models.maxent.traits import Counter, Traits

# A hyperedge trades one member in a sweep, so the sweeps grow with the size of a typical membership's hyperedge.
_SWEEPS_PER_MEMBER, _LEAST_SWEEPS, _MOST_SWEEPS = 200, 2000, 20_000
# Without targets, the shuffle is nearly right already.
_SHARE_WITHOUT_TARGETS = 0.1
# Large data gets as many sweeps as make so many proposals, which take a few seconds, but never under the second number.
_MOST_PROPOSALS, _SWEEPS_OF_HUGE_DATA = 10**8, 400
# Measuring the sums takes as long as about so many sweeps. More steps than the second number gain nothing.
_SWEEPS_PER_STEP, _MOST_STEPS = 15, 200
# The pace falls over the second half of a run, down to this.
_LAST_PACE = 0.1


class Length(NamedTuple):
    """Of a run. None is chosen from the sizes."""

    steps: int | None = None
    sweeps: int | None = None


class Run(NamedTuple):
    edges: Edges
    theta: Float[np.ndarray, " num_sums"]
    sums: Float[np.ndarray, " num_sums"]
    misses: Float[np.ndarray, " num_steps"]  # the root mean square of the gaps, in multiples of what is tolerated
    worst_miss: float  # of one sum, at the end
    num_sweeps: int


def default_sweeps(sizes: Int[np.ndarray, " num_edges"], has_targets: bool) -> int:
    typical_size = np.average(sizes, weights=sizes)
    wanted = np.clip(_SWEEPS_PER_MEMBER * typical_size, _LEAST_SWEEPS, _MOST_SWEEPS)
    affordable = max(_MOST_PROPOSALS / len(sizes), _SWEEPS_OF_HUGE_DATA)
    return round(min(wanted if has_targets else _SHARE_WITHOUT_TARGETS * wanted, affordable))


class Matcher:
    """Set up once for some nodes and a goal, and run for any margins and key."""

    def __init__(self, nodes: Hypergraph, traits: Traits, goal: Goal, length: Length) -> None:
        self.num_nodes, self.count, self.length = nodes.num_nodes, Counter(nodes, traits), length
        self.goal, self.bits = jax.device_put((goal, node_bits(nodes, traits)))

    def __call__(
        self,
        key: PRNGKeyArray,
        margins: Margins,
        theta: Float[np.ndarray, " num_sums"] | None = None,
        on_progress: Callable[[int, int, float], None] | None = None,
    ) -> Run:
        rng, zeros = numpy_rng(key), np.zeros(len(self.goal.targets), np.float32)
        blocks = to_blocks(rng, shuffled(rng, margins), self.count, self.num_nodes)
        state = jax.device_put(State(blocks, zeros if theta is None else theta, zeros, zeros))
        del blocks
        stream, misses = rng.integers(2**32, size=2, dtype=np.uint32), []
        num_steps, sweeps_per_step = self._schedule(margins)
        for turn in range(num_steps):
            pace = min(2 * (1 - turn / num_steps) + _LAST_PACE, 1.0)
            state, info = control.step(stream, turn, state, self.goal, self.bits, sweeps_per_step, pace)
            misses.append(np.linalg.norm(info.misses) / np.sqrt(max(len(zeros), 1)))
            if on_progress:
                on_progress(turn + 1, num_steps, misses[-1])
        edges = to_edges(state.blocks, self.num_nodes)
        return Run(
            edges,
            np.asarray(state.theta),
            np.asarray(info.sums),
            np.array(misses),
            np.abs(info.misses).max(initial=0),
            num_steps * sweeps_per_step,
        )

    def _schedule(self, margins: Margins) -> tuple[int, int]:
        sweeps = self.length.sweeps or default_sweeps(margins.sizes, has_targets=len(self.goal.targets) > 0)
        num_steps = self.length.steps or min(-(-sweeps // _SWEEPS_PER_STEP), _MOST_STEPS)
        return num_steps, -(-sweeps // num_steps)
