"""The maximum-entropy generator: what privacy costs, whether the guarantee holds, and how long its chain has to run.

Each part writes ``privacy_PART.csv`` and prints it. A private fit's noise has no seed, so its figures do not repeat.
"""

import functools
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from absl import app, flags

import noah_jax
from experiments import audit, common, node_audit
from experiments.results import geometric_mean
from noah_jax import Hypergraph
from noah_jax.errors import InputWarning
from noah_jax.jobs.evaluate import summarize
from noah_jax.metrics.distances import kolmogorov_smirnov
from noah_jax.metrics.interplay import INTERPLAY, measure_interplay
from noah_jax.models.guarantee import LARGEST_USUAL_DELTA, Guarantee
from noah_jax.models.maxent.model import from_arrays
from noah_jax.models.maxent.sampler import length_for
from noah_jax.models.names import REFERENCE
from noah_jax.models.table import generate_many

_PARTS = flags.DEFINE_list(
    "parts", ["distances", "exposure", "audit", "sweeps", "nodes", "node_audit"], "What to measure."
)
_EPSILONS = flags.DEFINE_list("epsilons", ["0.5", "1", "3", "8", "none"], "For the distances and the exposure.")
_SAMPLES = flags.DEFINE_integer("samples", 10, "Samples for each figure. A private one has a fit of its own.")
_RUNS = flags.DEFINE_integer("runs", 2000, "Of the audit, with the canary and again without it.")

# The audit's ε, and the share of the noise that is left in.
_AUDITS = ((1.0, 1.0), (3.0, 1.0), (1.0, 0.25), (1.0, 0.0))
_NODE_AUDITS = ((3.0, 1.0), (3.0, 0.0))
# The configuration model counts as mixed at so many times its default sweeps.
_MIXED = 16

Rows = Iterator[dict[str, Any]]


def _private(epsilon: float | None) -> dict[str, Any]:
    return {"epsilon": epsilon, "protect": "hyperedges"} if epsilon else {}


def _keys() -> list[jax.Array]:
    return list(jax.random.split(jax.random.key(common.SEED.value), _SAMPLES.value))


def _generators() -> list[tuple[str, float | None]]:
    return [(REFERENCE, None), *(("maxent", None if text == "none" else float(text)) for text in _EPSILONS.value)]


def measure_distances() -> Rows:
    """The mean of each of the six distances, and of the Kolmogorov-Smirnov distances of degrees and sizes."""

    def distances(real: Hypergraph, model: str, epsilon: float | None) -> dict[str, float]:
        if epsilon is None:
            samples = generate_many(_keys(), noah_jax.fit(_keys()[0], real, model))
        else:
            samples = [noah_jax.generate(key, noah_jax.fit(key, real, model, **_private(epsilon))) for key in _keys()]
        jax.clear_caches()
        means = dict(zip(INTERPLAY, measure_interplay(real, samples).distances.sum(2).mean(0).tolist(), strict=True))
        for name in ("degrees", "sizes"):
            histogram = np.bincount(getattr(real, name))
            gaps = [kolmogorov_smirnov(histogram, np.bincount(getattr(one, name))) for one in samples]
            means[name] = float(np.mean(gaps))
        return means

    return _for_each_generator("distances", distances)


def measure_exposure() -> Rows:
    """`noah validate`, with one sample from each of several splits."""

    def validation(real: Hypergraph, model: str, epsilon: float | None) -> dict[str, float]:
        settings = _private(epsilon)
        means = [noah_jax.validate(key, real, model, samples=1, **settings).mean for key in _keys()]
        jax.clear_caches()
        return {name: float(np.mean([mean[name] for mean in means])) for name in ("exposure", "detection", "utility")}

    return _for_each_generator("exposure", validation)


def _for_each_generator(part: str, measure: Any) -> Rows:
    for name, real in common.present_datasets():
        for model, epsilon in _generators():
            compute = functools.partial(measure, real, model, epsilon)
            found = common.cell(f"privacy-{part}-{name}", [model, epsilon, _SAMPLES.value], compute)
            yield {"dataset": name, "model": model, "epsilon": epsilon or "none", **found}


def measure_audit() -> Rows:
    """On the built-in example. The bound that it tests is the same for any data."""
    for epsilon, share in _AUDITS:
        guarantee = Guarantee(epsilon, LARGEST_USUAL_DELTA)
        compute = functools.partial(audit.audit, noah_jax.example(), guarantee, _RUNS.value, share)
        yield common.cell("privacy-audit", [epsilon, share, _RUNS.value], compute)


def measure_nodes() -> Rows:
    """Under --protect=nodes: the means of the distances, and of the error in the strongest column's log effect."""

    def measures(real: Hypergraph, epsilon: float) -> dict[str, float]:
        effects = noah_jax.associations(real)
        strongest = next(iter(effects))
        rows = []
        for key in _keys():
            sample = noah_jax.generate(key, noah_jax.fit(key, real, "maxent", epsilon=epsilon, protect="nodes"))
            found = noah_jax.associations(sample).get(strongest)
            error = abs(np.log(found.ratio if found else 1) / np.log(effects[strongest].ratio) - 1)
            rows.append({**noah_jax.evaluate(real, sample), "effect_error": float(error)})
            jax.clear_caches()
        blind = generate_many(_keys()[:3], noah_jax.fit(_keys()[0], real, REFERENCE))
        by_chance = measure_interplay(real, blind).distances.sum(2).mean(0)
        means = summarize(rows)[0]
        return {**means, "over_blind": geometric_mean(np.array([means[name] for name in INTERPLAY]) / by_chance)}

    for name, real in common.present_datasets():
        for epsilon in (float(text) for text in _EPSILONS.value if text != "none"):
            found = common.cell(
                f"privacy-nodes-{Path(name).name}",
                [epsilon, _SAMPLES.value],
                functools.partial(measures, real, epsilon),
            )
            yield {"dataset": Path(name).name, "epsilon": epsilon, **found}


def measure_node_audit() -> Rows:
    for epsilon, share in _NODE_AUDITS:
        guarantee = Guarantee(epsilon, LARGEST_USUAL_DELTA, "nodes")
        compute = functools.partial(node_audit.audit, noah_jax.example(), guarantee, _RUNS.value, share)
        yield common.cell("privacy-node-audit", [epsilon, share, _RUNS.value], compute)


def measure_sweeps() -> Rows:
    """The fewest that are enough, among the powers of two, beside the defaults."""
    for name, real in common.present_datasets():
        yield {
            "dataset": name,
            **common.cell(f"privacy-sweeps-{name}", _SAMPLES.value, functools.partial(_sweeps, real)),
        }


def _sweeps(real: Hypergraph) -> dict[str, int]:
    def default(use_attributes: bool) -> int:
        model = noah_jax.fit(_keys()[0], real, "maxent", use_attributes=use_attributes)
        return int(np.prod(length_for(from_arrays(model.parameters))))

    ladder = [2**power for power in range(20)]
    mixed = _size_degree_correlations(real, _MIXED * default(False))

    def is_mixed(sweeps: int) -> bool:
        return abs(_size_degree_correlations(real, sweeps).mean() - mixed.mean()) <= mixed.std(ddof=1)

    return {
        "largest": int(real.sizes.max()),
        "null_needed": next(filter(is_mixed, ladder)),
        "null_default": default(False),
        "needed": next(sweeps for sweeps in ladder if _meets_targets(real, sweeps)),
        "default": default(True),
    }


def _size_degree_correlations(real: Hypergraph, sweeps: int) -> np.ndarray:
    """Over the memberships of each sample. It is what the repaired shuffle gets most wrong."""
    samples = generate_many(_keys(), noah_jax.fit(_keys()[0], real, "maxent", use_attributes=False, sweeps=sweeps))
    return np.array([np.corrcoef(np.repeat(one.sizes, one.sizes), one.degrees[one.members])[0, 1] for one in samples])


def _meets_targets(real: Hypergraph, sweeps: int) -> bool:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        noah_jax.fit(_keys()[0], real, "maxent", sweeps=sweeps)
    return not any("has not met its targets" in str(warning.message) for warning in caught)


def main(_: Sequence[str]) -> None:
    parts = {
        "distances": measure_distances,
        "exposure": measure_exposure,
        "audit": measure_audit,
        "sweeps": measure_sweeps,
        "nodes": measure_nodes,
        "node_audit": measure_node_audit,
    }
    common.run_parts("privacy", parts, _PARTS.value)


if __name__ == "__main__":
    app.run(main)
