"""Whether a sample keeps its likeness at ten times the nodes, and gets the homophily that was asked for.

Each part writes ``steering_PART.csv`` and prints it.
"""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from absl import app, flags
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import noah_jax
from experiments import common
from noah_jax.data.columns import levels_of
from noah_jax.data.hypergraph import edges_of
from noah_jax.data.sources import source_columns
from noah_jax.metrics.distances import kolmogorov_smirnov
from noah_jax.metrics.interplay import measure_interplay
from noah_jax.metrics.mixing import mixing_table

_PARTS = flags.DEFINE_list("parts", ["tenfold", "homophily"], "What to measure.")
_SCALED = flags.DEFINE_list(
    "scaled",
    ["contact_workspace", "contact_highschool", "reviews_bluesmusic", "reviews_madisonrestaurant", "reviews_vegasbar"],
    "Datasets to scale.",
)
_STEERED = flags.DEFINE_list(
    "steered",
    ["formats/hycosbm_highschool:class_name", "typed/contact_hospital:role"],
    "DATASET:COLUMN pairs to steer.",
)
_SAMPLES = flags.DEFINE_integer("samples", 10, "Samples for each figure.")
_MODELS = ("noah", "noah-plus")

Rows = Iterator[dict[str, Any]]


def measure_tenfold() -> Rows:
    """Each figure is that of a tenfold sample against a sample on the real nodes, as a mean over a few of both."""
    for name, model in itertools.product(filter(common.is_present, _SCALED.value), _MODELS):
        real, rows, distances = common.load(name), [], []
        fitted = noah_jax.fit(jax.random.key(common.SEED.value), real, model)
        for key in jax.random.split(jax.random.key(common.SEED.value), _SAMPLES.value):
            samples = [noah_jax.generate(key, fitted, num_nodes=count) for count in (None, 10 * real.num_nodes)]
            own, large = map(_structure, samples)
            gaps = (
                kolmogorov_smirnov(*(np.bincount(getattr(s, part)) for s in samples)) for part in ("sizes", "degrees")
            )
            rows.append([*gaps, large[0] / own[0], large[1] - own[1]])
            distances.append([_distances(real, sample) for sample in samples])
        # One sample's distance can be 0, so the means come before the ratios.
        of_own, of_large = np.mean(distances, 0)
        ks_sizes, ks_degrees, meeting_again, component = np.mean(rows, 0)
        yield {
            "dataset": name,
            "model": model,
            "ks_sizes": ks_sizes,
            "ks_degrees": ks_degrees,
            "distance_ratio": np.exp(np.log(of_large / of_own).mean()),
            "meeting_again_ratio": meeting_again,
            "component_change": component,
        }


def _distances(real: noah_jax.Hypergraph, sample: noah_jax.Hypergraph) -> np.ndarray:
    return measure_interplay(real, [sample]).distances[0].sum(1)


def _structure(sample: noah_jax.Hypergraph) -> tuple[float, float]:
    """The share of member pairs that meet again, and that of the largest component."""
    incidence = noah_jax.convert.to_incidence(sample)
    counts = sparse.triu(together := incidence @ incidence.T, 1).data
    largest = np.bincount(connected_components(together)[1]).max() / np.count_nonzero(sample.degrees)
    return counts[counts > 1].sum() / counts.sum(), largest


def weighted_homophily(sample: noah_jax.Hypergraph, level: np.ndarray) -> float:
    weights = np.ones(sample.num_edges) if sample.weights is None else sample.weights
    return float(mixing_table(edges_of(sample), level, weight_of_size=lambda _: weights[sample.sizes > 1]).trace())


def measure_homophily() -> Rows:
    key = jax.random.key(common.SEED.value)
    keys = jax.random.split(key, _SAMPLES.value)
    for entry, model in itertools.product(_STEERED.value, _MODELS):
        name, column = entry.rsplit(":", 1)
        if not common.is_present(name):
            continue
        real = common.load(name)
        level = next(levels_of(found) for found, _ in source_columns(real) if found.name == column)
        fitted, chance = (
            noah_jax.fit(key, real, model, affinity="binary"),
            (mixing_table(edges_of(real), level).sum(0) ** 2).sum(),
        )
        size = noah_jax.generate(key, fitted, 10 * real.num_edges).sizes.mean()
        for share in (round(chance / 3, 3), 0.3, 0.9):
            row = {"dataset": name, "model": model, "asked": share}
            try:
                samples = [noah_jax.generate(own, fitted, homophily={column: share}) for own in keys]
                yield {
                    **row,
                    "got": np.mean([weighted_homophily(sample, level) for sample in samples]),
                    "size_ratio": np.mean([sample.sizes.mean() for sample in samples]) / size,
                    "range": "",
                }
            except noah_jax.InputError as refusal:
                yield {**row, "got": "", "size_ratio": "", "range": re.split("ask for ", str(refusal))[-1]}


def main(_: Sequence[str]) -> None:
    common.run_parts("steering", {"tenfold": measure_tenfold, "homophily": measure_homophily}, _PARTS.value)


if __name__ == "__main__":
    app.run(main)
