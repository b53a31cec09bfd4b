"""Several generators on one hypergraph."""

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from noah_jax.data.hypergraph import Hypergraph
from noah_jax.jobs.evaluate import evaluate_many, summarize
from noah_jax.jobs.fit import fit, select_best
from noah_jax.jobs.generate import generate_many
from noah_jax.metrics.distances import average_rank
from noah_jax.models.interface import Request
from noah_jax.models.settings import Settings


class Result(NamedTuple):
    """One generator's figures, as JSON values."""

    settings: Settings
    mean: dict[str, float]
    deviation: dict[str, float]
    seconds: float  # to fit one grid point and draw one sample, on average


def measure_generator(
    key: PRNGKeyArray,
    real: Hypergraph,
    model: str,
    grid: Sequence[Settings],
    num_samples: int,
    *,
    structure: bool = False,
    independent: bool = False,
    **settings: Any,
) -> Result:
    """Fits every grid point, selects one on some samples, and reports it on others."""
    fit_key, selection_key, report_key = jax.random.split(key, 3)
    began = time.perf_counter()
    candidates = [fit(fit_key, real, model, **{**point, **settings}) for point in grid]
    seconds = (time.perf_counter() - began) / len(grid)
    best = select_best(selection_key, real, candidates)
    began = time.perf_counter()
    samples = generate_many(list(jax.random.split(report_key, num_samples)), best, Request(independent=independent))
    seconds += (time.perf_counter() - began) / num_samples
    return Result(best.settings, *summarize(evaluate_many(real, samples, structure=structure).measures), seconds)


def rank(means: dict[str, dict[str, float]], measures: Sequence[str]) -> dict[str, float]:
    """Each generator's average rank on some measures, best first."""
    ranks = average_rank(np.array([[mean[name] for name in measures] for mean in means.values()]))
    return dict(sorted(zip(means, ranks.tolist(), strict=True), key=lambda entry: entry[1]))
