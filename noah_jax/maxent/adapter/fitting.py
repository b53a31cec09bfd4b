"""A fit finds the summary, exactly or from a release, and tries one run on it."""

import jax
import numpy as np
from jaxtyping import Int, PRNGKeyArray

from noah_jax.base.keys import Purpose, key_for, numpy_rng
from noah_jax.data.hypergraph import Hypergraph
from noah_jax.data.ragged import Edges
from noah_jax.data.sources import bits_for, source_columns
from noah_jax.maxent.adapter.stored import as_seen, to_arrays
from noah_jax.maxent.privacy.estimate import estimate_summary
from noah_jax.maxent.privacy.release import Release, budget, release
from noah_jax.maxent.privacy.sizes import is_drowned
from noah_jax.maxent.sampling.matching import Length, Runner, length_for
from noah_jax.maxent.sampling.trial import try_out
from noah_jax.maxent.summary import Summary, Sums, exact_summary
from noah_jax.maxent.traits import Traits, choose_traits, no_traits
from noah_jax.models.guarantee import Guarantee
from noah_jax.models.interface import Fitted
from noah_jax.models.settings import Settings
from noah_jax.training.loop import Runtime

_DROWNED = "no size stands out from the noise, so the model is mostly noise; it needs more hyperedges or more epsilon"


def fit(key: PRNGKeyArray, real: Hypergraph, settings: Settings, runtime: Runtime) -> list[Fitted]:
    seen = as_seen(real, _bits(real))
    summary = exact_summary(seen, _traits(seen, settings))
    fitted = tried(key_for(key, Purpose.FITTING), Runner(seen, summary.traits), summary, settings, runtime)
    return [_with_bits(fitted, real)]


def release_for(edges: Edges, nodes: Hypergraph, guarantee: Guarantee, settings: Settings) -> Release:
    seen = as_seen(nodes, _bits(nodes))
    traits = _traits(seen, settings)
    return release(edges, seen, traits, budget(guarantee, traits))


def fit_released(
    key: PRNGKeyArray, nodes: Hypergraph, released: Release, settings: Settings, runtime: Runtime
) -> Fitted:
    degrees_key, first_key, trial_key = jax.random.split(key_for(key, Purpose.FITTING), 3)
    seen = as_seen(nodes, _bits(nodes))
    run = Runner(seen, released.traits)

    def reached(part: Summary, whole: Summary) -> Sums:
        return run(first_key, part, length_of(whole, settings), runtime.on_progress).sums  # as long as a sample's run

    summary = estimate_summary(numpy_rng(degrees_key), seen, released, reached)
    fitted = _with_bits(tried(trial_key, run, summary, settings, runtime), nodes)
    return fitted._replace(warning=_DROWNED) if is_drowned(released.size_counts) else fitted


def tried(key: PRNGKeyArray, run: Runner, summary: Summary, settings: Settings, runtime: Runtime) -> Fitted:
    misses, warning = try_out(key, run, summary, length_of(summary, settings), runtime.on_progress)
    fitted = Fitted(to_arrays(summary), misses, warning=warning, num_edges=len(summary.margins.sizes))
    return fitted._replace(loss=float(misses[-1])) if len(misses) else fitted


def length_of(summary: Summary, settings: Settings) -> Length:
    return length_for(summary, settings.get("steps"), settings.get("sweeps"))


def _bits(nodes: Hypergraph) -> Int[np.ndarray, " num_bits"]:
    return bits_for(nodes, source_columns(nodes))


def _with_bits(fitted: Fitted, nodes: Hypergraph) -> Fitted:
    return fitted._replace(parameters={**fitted.parameters, "bits": _bits(nodes)})


def _traits(nodes: Hypergraph, settings: Settings) -> Traits:
    return choose_traits(nodes) if settings["use_attributes"] else no_traits(nodes)
