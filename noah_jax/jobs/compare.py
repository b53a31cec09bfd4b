"""Several generators on one hypergraph."""

import time
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from noah_jax.data.hypergraph import Hypergraph
from noah_jax.jobs.evaluate import absent_measures, evaluate_many, shown_measures, summarize
from noah_jax.jobs.fit import fit, select_best
from noah_jax.jobs.validate import VALIDATION, as_distances, validate
from noah_jax.metrics.basics import BASICS, most_copied
from noah_jax.metrics.distances import average_rank
from noah_jax.metrics.interplay import INTERPLAY
from noah_jax.metrics.structure import STRUCTURE
from noah_jax.models.generator import Request
from noah_jax.models.settings import Settings
from noah_jax.models.table import generate_many
from noah_jax.timelines.measures import OF_TIMES, TIMELINE_MEASURES

_DISTANCES = (*INTERPLAY, *BASICS, *STRUCTURE, "copied", *TIMELINE_MEASURES)


class Result(NamedTuple):
    """One generator's figures, as JSON values."""

    settings: Settings
    mean: dict[str, float]
    deviation: dict[str, float]
    seconds: float  # to fit one grid point and draw one sample, on average


class Ranking(NamedTuple):
    measures: list[str]
    ranks: dict[str, float]  # each generator's average over the measures, best first


def measure_generator(
    key: PRNGKeyArray,
    real: Hypergraph,
    model: str,
    grid: Sequence[Settings],
    num_samples: int,
    *,
    structure: bool = False,
    independent: bool = False,
    timelines: bool | None = None,
    **settings: Any,
) -> Result:
    """Fits every grid point, selects one on some samples, and reports it on others."""
    fit_key, selection_key, report_key = jax.random.split(key, 3)
    began = time.perf_counter()
    candidates = [fit(fit_key, real, model, timelines=timelines, **{**point, **settings}) for point in grid]
    seconds = (time.perf_counter() - began) / len(grid)
    best = select_best(selection_key, real, candidates)
    began = time.perf_counter()
    samples = generate_many(list(jax.random.split(report_key, num_samples)), best, Request(independent=independent))
    seconds += (time.perf_counter() - began) / num_samples
    measures = evaluate_many(real, samples, structure=structure).measures
    return Result(best.settings, *summarize(measures), seconds)


def with_validation(key: PRNGKeyArray, real: Hypergraph, model: str, result: Result, num_samples: int) -> Result:
    """At the settings that were selected, without a second search."""
    settings = {**result.settings, "tune": False} if "tune" in result.settings else result.settings
    found = validate(key, real, model, samples=num_samples, **settings)
    return result._replace(mean=result.mean | found.mean, deviation=result.deviation | found.deviation)


def copiers_among(means: Mapping[str, Mapping[str, float]], by_chance: float) -> list[str]:
    return [name for name, mean in means.items() if mean.get("copied", 0) > most_copied(by_chance)]


def rankings(
    real: Hypergraph, results: Mapping[str, Result], copiers: Collection[str], by_structure: bool, by_validation: bool
) -> tuple[dict[str, Ranking], dict[str, str]]:
    """The rankings by their titles, and the measures that are left out of them, each with the reason."""
    means = {name: result.mean for name, result in results.items()}
    distances = {name: value for name, value in next(iter(means.values())).items() if name in _DISTANCES}
    absent = absent_measures(real, distances)
    absent = {name: absent[name] for name in shown_measures(real, absent)}

    def ranking(values: dict[str, dict[str, float]], measures: Sequence[str]) -> Ranking:
        counted = [name for name in measures if name not in absent]
        return Ranking(counted, rank(values, counted, copiers))

    found = {"rank": ranking(means, ranked_measures(real, means.values()))}
    if by_structure:
        found["structure_rank"] = ranking(means, STRUCTURE)
    if by_validation:
        found["validation_rank"] = ranking({name: as_distances(mean) for name, mean in means.items()}, VALIDATION)
    return found, absent


def ranked_measures(real: Hypergraph, found: Iterable[Mapping[str, float]]) -> list[str]:
    """Those by which generators are ranked and judged, of the ones that were found for all of them.

    The structural ones have sizes and degrees among them. Without weights, ``activity`` is the same as ``degrees``.
    """
    names = [*INTERPLAY, *BASICS] if real.num_attributes else [*STRUCTURE, *BASICS[2:]]
    names += [*["activity"] * (real.weights is not None), "distinct", *OF_TIMES]
    return sorted(set(names).intersection(*found), key=names.index)


def rank(
    means: dict[str, dict[str, float]], measures: Sequence[str], copiers: Collection[str] = ()
) -> dict[str, float]:
    """Each generator's average rank on some measures, best first. Those that copy come last, however close they are."""
    ranks = average_rank(np.array([[mean[name] for name in measures] for mean in means.values()]))
    return dict(sorted(zip(means, ranks.tolist(), strict=True), key=lambda entry: (entry[0] in copiers, entry[1])))
