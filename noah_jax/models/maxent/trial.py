"""One run that shows whether samples will meet their targets."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, PRNGKeyArray

from noah_jax.base.keys import numpy_rng
from noah_jax.models.maxent.matching import Length, OnProgress, Runner
from noah_jax.models.maxent.summary import Summary, resized

# From so many hyperedges on there are no more batches, so a run goes the same way however many more there are.
_MOST_EDGES = 2**17
# Of some hundred sums, a few miss by several times their tolerance even in a good run.
_MOST_SINGLE_MISS = 10


class Trial(NamedTuple):
    misses: Float[np.ndarray, " num_steps"]
    warning: str  # empty if the targets were met


def try_out(key: PRNGKeyArray, run: Runner, summary: Summary, length: Length, on_progress: OnProgress = None) -> Trial:
    if len(summary.goal.targets) == 0:
        return Trial(np.zeros(0), "")
    if len(summary.margins.sizes) > _MOST_EDGES:
        summary = resized(numpy_rng(key, 0), summary, summary.margins.degrees, _MOST_EDGES)
    _, _, misses, worst = run(key, summary, length, on_progress)
    if misses[-1] <= 1 and worst <= _MOST_SINGLE_MISS:
        return Trial(misses, "")
    steps, sweeps = length.num_steps, length.num_steps * length.sweeps_per_step
    return Trial(
        misses,
        f"maxent has not met its targets with --steps={steps} and --sweeps={sweeps}: its sums miss them by "
        f"{misses[-1]:.1f} times their tolerance on average, and by up to {worst:.0f} times; raise both",
    )
