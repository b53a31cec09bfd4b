"""One run that shows whether samples will meet their targets."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, PRNGKeyArray

from noah_jax.base.keys import numpy_rng
from noah_jax.maxent.margins import Margins
from noah_jax.maxent.sampling.matching import Length, OnProgress, Run, Runner
from noah_jax.maxent.summary import Summary, resized

# From so many hyperedges on there are no more batches, so a run goes the same way however many more there are.
_MOST_EDGES = 2**17
# Of some hundred sums, a few miss by several times their tolerance even in a good run.
_MOST_SINGLE_MISS = 10
# A shuffle is biased by its repairs. Where they touch over this share of a hyperedge, it needs so many sweeps a member.
_HARMLESS_REPAIRS, _SWEEPS_PER_MEMBER = 0.01, 2


class Trial(NamedTuple):
    misses: Float[np.ndarray, " num_steps"]
    warning: str  # empty if the targets were met


def try_out(key: PRNGKeyArray, run: Runner, summary: Summary, length: Length, on_progress: OnProgress = None) -> Trial:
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
    is_large = len(summary.margins.sizes) > _MOST_EDGES
    return resized(rng, summary, summary.margins.degrees, _MOST_EDGES) if is_large else summary


def _unmixed(margins: Margins, sweeps: int) -> str:
    """The configuration model has no targets to go by."""
    largest, chances = int(margins.sizes.max()), margins.degrees / margins.degrees.sum()
    if sweeps >= _SWEEPS_PER_MEMBER * largest or largest * (chances @ chances) / 2 <= _HARMLESS_REPAIRS:
        return ""
    needed = _SWEEPS_PER_MEMBER * largest
    return f"{sweeps:,} sweeps may not mix a hyperedge of {largest:,} members; give --sweeps={needed} or more"
