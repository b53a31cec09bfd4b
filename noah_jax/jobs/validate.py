"""Tests a generator against hyperedges that it has not seen."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from noah_jax.compute.arguments import with_checked_types
from noah_jax.compute.keys import check_key, numpy_rng
from noah_jax.data.hypergraph import Hypergraph, edges_of, with_edges
from noah_jax.data.ragged import Edges
from noah_jax.errors import InputError, warn
from noah_jax.jobs.evaluate import summarize
from noah_jax.jobs.fit import fit
from noah_jax.jobs.score import score
from noah_jax.metrics.validation import describe_edges, detection, distinct_groups, exposure, hits
from noah_jax.models.generator import Model, Request
from noah_jax.models.guarantee import protects_nodes
from noah_jax.models.names import DEFAULT, REFERENCE
from noah_jax.models.table import find_generator, generate_many

VALIDATION = ("detection", "utility", "exposure")
# The fewest that show a spread, since each one trains a classifier.
DEFAULT_SAMPLES = 3
# The customary split.
_TRAINING_SHARE = 0.8
# With fewer hyperedges, only a handful are held out. With fewer hits, the utility is off by a fifth or more.
_LEAST_EDGES, _LEAST_HITS = 30, 30
# The attribute-blind generator's samples hardly differ.
_BLIND_SAMPLES = 2
# For `numpy_rng`. Every sample is measured with the same draws, so that they differ only by their hyperedges.
_FOR_SPLIT, _FOR_HITS, _FOR_MEASURES, _FOR_HALVES, _FOR_TRAINED = 2, 3, 4, 5, 6


class Validation(NamedTuple):
    """Each of the first four maps ``detection``, ``utility`` and ``exposure`` to a number.

    Attributes:
        mean: the generator's, over the samples. It also has ``held_out``, the mean log-likelihood of the unseen
            hyperedges that the model can produce, and ``impossible``, the share that it cannot.
        deviation: between the samples, and for ``held_out`` its standard error.
        blind: the means of a generator that keeps only degrees and sizes.
        real: what real data scores. For detection, one half of it stands against the other.
        num_unseen: how many hyperedges were held out.
    """

    mean: dict[str, float]
    deviation: dict[str, float]
    blind: dict[str, float]
    real: dict[str, float]
    num_unseen: int


def hold_out(key: PRNGKeyArray, real: Hypergraph) -> tuple[Hypergraph, Hypergraph]:
    """A random 80% of the distinct hyperedges of two or more nodes, and the rest."""
    edges = distinct_groups(edges_of(real))
    if edges.num_edges < _LEAST_EDGES:
        raise InputError(
            f"there are {edges.num_edges} distinct hyperedges of two or more nodes; validation needs {_LEAST_EDGES}"
        )
    order, cut = numpy_rng(key, _FOR_SPLIT).permutation(edges.num_edges), round(_TRAINING_SHARE * edges.num_edges)
    return with_edges(real, edges.take(np.sort(order[:cut]))), with_edges(real, edges.take(np.sort(order[cut:])))


@with_checked_types
def validate(
    key: PRNGKeyArray,
    real: Hypergraph,
    model: str = DEFAULT,
    *,
    samples: int = DEFAULT_SAMPLES,
    independent: bool = False,
    **settings: Any,
) -> Validation:
    """Fits on 80% of the distinct hyperedges, generates as many, and measures them against both parts.

    Args:
        key: draws the split, the fit and the samples.
        real: the whole data.
        model: any generator's name.
        samples: how many hypergraphs to generate from the one fit.
        independent: as for `generate`.
        **settings: as for `fit`.

    Returns:
        ``mean``, ``deviation``, ``blind`` and ``real``: dicts of ``detection`` (0.5 is best), ``utility`` (1 is as
        good as the real data) and ``exposure`` (0.5 is none).

    Example:
        >>> noah_jax.validate(key, real, "hypercl", samples=1).mean["detection"] > 0.7
        True
    """
    check_key(key)
    if not isinstance(samples, int) or samples < 1:
        raise InputError(f"samples is {samples}; ask for at least one")
    check_can_be_validated(settings)
    trained, unseen = hold_out(key, real)
    fitted, keys = fit(key, trained, model, **settings), list(jax.random.split(key, samples))
    seen, others, request = edges_of(trained), edges_of(unseen), Request(trained.num_edges, independent)
    real_hits = hits(numpy_rng(key, _FOR_HITS), seen, others, real.num_nodes)
    described = describe_edges(numpy_rng(key, _FOR_TRAINED), seen, real.attributes)

    def measure(generated: Edges) -> dict[str, float]:
        rng, distinct = numpy_rng(key, _FOR_MEASURES), distinct_groups(generated)
        if distinct.num_edges == 0:
            return dict.fromkeys(VALIDATION, np.nan)
        return {
            "detection": detection(rng, described, describe_edges(rng, distinct, real.attributes)),
            "utility": hits(numpy_rng(key, _FOR_HITS), distinct, others, real.num_nodes) / (real_hits or np.nan),
            "exposure": exposure(rng, seen, others, distinct, real.num_nodes),
        }

    def measure_model(model: Model, count: int) -> tuple[dict[str, float], dict[str, float]]:
        return summarize([measure(edges_of(sample)) for sample in generate_many(keys[:count], model, request)])

    mean, deviation = measure_model(fitted, samples)
    mean["held_out"], deviation["held_out"], mean["impossible"] = held_out_likelihood(key, fitted, unseen)
    whole, rng = Edges.concatenate([seen, others]), numpy_rng(key, _FOR_HALVES)
    halves = map(whole.take, np.array_split(rng.permutation(whole.num_edges), 2))
    floor = {
        "detection": detection(rng, *(describe_edges(rng, half, real.attributes) for half in halves)),
        "utility": 1.0,
        "exposure": 0.5,
    }
    if real_hits * unseen.num_edges < _LEAST_HITS:
        warn("few hidden members are found even with the real data, so the utility is noisy")
    blind = measure_model(fit(key, trained, REFERENCE, progress=False), min(samples, _BLIND_SAMPLES))[0]
    return Validation(mean, deviation, blind, floor, unseen.num_edges)


def check_can_be_validated(settings: Mapping[str, Any]) -> None:
    if protects_nodes(settings):
        raise InputError("validation looks for real hyperedges among the real nodes, and --protect=nodes leaves none")


def held_out_likelihood(key: PRNGKeyArray, model: Model, unseen: Hypergraph) -> tuple[float, float, float]:
    """The mean over the hyperedges that the model can produce, its standard error, and the share of the others."""
    if find_generator(model.name).score is None:
        return np.nan, np.nan, np.nan
    scores = score(key, model, unseen)
    possible = scores[np.isfinite(scores)]
    if len(possible) < 2:
        return np.nan, np.nan, 1 - len(possible) / len(scores)
    return float(possible.mean()), float(possible.std(ddof=1) / len(possible) ** 0.5), 1 - len(possible) / len(scores)


def as_distances(mean: Mapping[str, float]) -> dict[str, float]:
    """The three measures so that smaller is better, to rank by."""
    return {"detection": mean["detection"], "utility": -mean["utility"], "exposure": mean["exposure"]}
