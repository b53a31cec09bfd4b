"""A fit from the exact sums, and one from released ones."""

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from noah_jax.base.keys import Purpose, key_for, numpy_rng
from noah_jax.data.hypergraph import Hypergraph, edges_of
from noah_jax.data.ragged import Edges
from noah_jax.models.counts import counts_of
from noah_jax.models.guarantee import Guarantee
from noah_jax.models.interface import Fitted
from noah_jax.models.maxent.adapter.stored import Stored, to_arrays
from noah_jax.models.maxent.control import Goal
from noah_jax.models.maxent.features import choose_buckets, make_design
from noah_jax.models.maxent.margins import Margins
from noah_jax.models.maxent.matching import Length, Matcher, Run
from noah_jax.models.maxent.privacy.margins import estimate_margins
from noah_jax.models.maxent.privacy.release import Release, release
from noah_jax.models.maxent.privacy.sizes import is_drowned
from noah_jax.models.maxent.sums import UNIT, feature_sums
from noah_jax.models.maxent.traits import Counter, Traits, choose_traits, no_traits
from noah_jax.models.settings import Settings
from noah_jax.training.loop import Runtime

# Of some hundred sums, a few miss by several times their tolerance even in a good run.
_MOST_SINGLE_MISS = 8
_DROWNED = "there are too few hyperedges for this epsilon, so the model is mostly noise; it needs a few hundred"


def length_of(settings: Settings) -> Length:
    return Length(settings.get("steps"), settings.get("sweeps"))


def fit(key: PRNGKeyArray, real: Hypergraph, settings: Settings, runtime: Runtime) -> list[Fitted]:
    traits = _traits(real, settings)
    design = make_design(real, traits, choose_buckets(real.sizes))
    targets = feature_sums(edges_of(real), Counter(real, traits), design) / UNIT
    goal, margins = Goal(design, targets.astype(np.float32), np.float32(0)), Margins(**counts_of(real))
    return [fit_theta(key_for(key, Purpose.FITTING), real, traits, goal, margins, settings, runtime)]


def release_for(edges: Edges, nodes: Hypergraph, guarantee: Guarantee, settings: Settings) -> Release:
    return release(edges, nodes, _traits(nodes, settings), guarantee)


def fit_released(
    key: PRNGKeyArray, nodes: Hypergraph, released: Release, settings: Settings, runtime: Runtime
) -> Fitted:
    trial_key, degrees_key, theta_key = jax.random.split(key_for(key, Purpose.FITTING), 3)
    traits, (targets, deviation) = _traits(nodes, settings), released.feature_sums
    goal = Goal(released.design, targets.astype(np.float32), np.float32(deviation))
    match = Matcher(nodes, traits, goal, length_of(settings))
    margins = estimate_margins(
        numpy_rng(degrees_key),
        nodes,
        traits,
        released,
        lambda first: match(trial_key, first, None, runtime.on_progress),
    )
    fitted = fit_theta(theta_key, nodes, traits, goal, margins, settings, runtime)
    return fitted._replace(warning=_DROWNED) if is_drowned(released.size_counts) else fitted


def fit_theta(
    key: PRNGKeyArray,
    nodes: Hypergraph,
    traits: Traits,
    goal: Goal,
    margins: Margins,
    settings: Settings,
    runtime: Runtime,
) -> Fitted:
    """One run from θ = 0, which also shows whether a run of this length meets the targets."""
    stored, num_edges = Stored(margins, traits, goal, np.zeros(len(goal.targets), np.float32)), len(margins.sizes)
    if len(goal.targets) == 0:
        return Fitted(to_arrays(stored), num_edges=num_edges)
    run = Matcher(nodes, traits, goal, length_of(settings))(key, margins, None, runtime.on_progress)
    parameters = to_arrays(stored._replace(theta=run.theta))
    return Fitted(parameters, run.misses, {}, float(run.misses[-1]), _unmet(run), num_edges=num_edges)


def _unmet(run: Run) -> str:
    """A warning, if the run has not met its targets."""
    print("MISS", run.misses[-1], run.worst_miss, run.num_sweeps, len(run.misses))
    if run.misses[-1] <= 1 and run.worst_miss <= _MOST_SINGLE_MISS:
        return ""
    return (
        f"maxent has not met its targets in {len(run.misses):,} steps and {run.num_sweeps:,} sweeps: its sums miss them by "
        f"{run.misses[-1]:.1f} times their tolerance on average, and by up to {run.worst_miss:.0f}; raise --steps and --sweeps"
    )


def _traits(nodes: Hypergraph, settings: Settings) -> Traits:
    return choose_traits(nodes) if settings["use_attributes"] else no_traits(nodes)
