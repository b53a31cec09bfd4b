"""Which source column draws nodes together most under a model, where the data can support a figure."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from noah_jax.data.hypergraph import Hypergraph, edges_of
from noah_jax.data.patterns import distinct_rows
from noah_jax.data.sources import source_columns
from noah_jax.metrics.likeness import permutation_test
from noah_jax.models.interface import Model
from noah_jax.models.table import find_generator

_LEAST_NODES, _MOST_VALUES = 10, 300
_TESTED_COLUMNS, _SHUFFLES, _LEVEL = 3, 299, 0.01


class Gathering(NamedTuple):
    part: str
    column: str
    ratio: float


def like_over_unlike(log_factors: Float[np.ndarray, "num_values num_values"], weights: np.ndarray) -> float:
    """Σ w_a w_b √(f_aa f_bb) / Σ w_a w_b √(f_ab f_ba) over a ≠ b. A value's own activity cancels in each pair."""
    own, pairs = np.diag(log_factors), np.outer(weights, weights) * (1 - np.eye(len(weights)))
    like, unlike = (own[:, None] + own[None]) / 2, (log_factors + log_factors.T) / 2
    peak = max(like.max(), unlike.max())
    return float((pairs * np.exp(like - peak)).sum() / max((pairs * np.exp(unlike - peak)).sum(), 1e-300))


def strongest_gatherings(model: Model, real: Hypergraph) -> list[Gathering]:
    """For each part of the nodes, the column with the highest ratio that shuffling the nodes does not explain."""
    attraction, degrees = find_generator(model.name).attraction, real.degrees
    found: dict[str, list[tuple[float, str, np.ndarray]]] = {}
    for column, attributes in source_columns(real) if attraction else ():
        patterns, value = distinct_rows(real.attributes[:, attributes])
        common = np.argsort(-np.bincount(value), kind="stable")[:_MOST_VALUES]
        for part, nodes, log_factors in attraction(model, attributes, patterns[common]) if attraction else ():
            holders = np.bincount(value[nodes & (degrees > 0)], minlength=len(patterns))[common]
            weights = np.bincount(value, degrees * nodes)[common] * (holders >= _LEAST_NODES)
            if np.count_nonzero(weights) > 1:
                found.setdefault(part, []).append((like_over_unlike(log_factors, weights), column.name, value))
    rng, strongest, p_values = np.random.default_rng(0), [], dict[str, float]()
    for part, columns in found.items():
        for ratio, name, value in sorted(columns, key=lambda entry: -entry[0])[:_TESTED_COLUMNS]:
            if name not in p_values:
                p_values[name] = permutation_test(rng, edges_of(real), value, _SHUFFLES)
            if ratio > 1.05 and p_values[name] <= _LEVEL:
                strongest.append(Gathering(part, name, ratio))
                break
    return strongest
