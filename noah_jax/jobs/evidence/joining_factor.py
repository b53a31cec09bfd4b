"""NoAH's joining factor for a column, with the interval that the regression's standard error gives it.

In a pair, the factor is the regression's ratio. In a larger hyperedge most pairs are alike only through the seed, so
the ratio moves less than the factor does, and the same standard error leaves the factor more room.
"""

import math
from collections.abc import Callable

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from noah_jax.data.columns import levels_of
from noah_jax.data.distinct import distinct_rows
from noah_jax.data.hypergraph import Hypergraph
from noah_jax.data.sources import SourceColumn
from noah_jax.jobs.evidence.associations import REACH, Effect, p_value_of
from noah_jax.metrics.association.errors import Estimate
from noah_jax.models.interface import Attraction

# The factors of a value with fewer nodes are mostly noise.
_LEAST_HOLDERS = 5
# In standard errors. A larger gap is no noise but a misfit, which `effects` warns of.
_MOST_GAP = 3
# Distances from the fitted log factor. An interval that reaches the last one is open.
_DISTANCES = np.geomspace(1e-3, 12, 60)
_LOG_RATIOS = np.linspace(-16, 16, 81)
# Each round at least halves the error of the values' activities, unless they strongly avoid their like.
_BALANCING_ROUNDS = 40


def joining_factor(
    attraction: Callable[[SourceColumn], list[Attraction]], real: Hypergraph, source: SourceColumn, of_data: Estimate
) -> Effect:
    """The interval has the factors whose ratio is within reach of the fitted factor's."""
    value, degrees, census = _values(real, source), real.degrees, real.census
    if math.isnan(of_data.error):
        return Effect()
    log_factor = _log_factor(attraction(source), value, degrees, census.num_edges)
    if math.isnan(log_factor):
        return Effect()
    shares, singletons = np.bincount(value, degrees) / degrees.sum(), census.count_of_size(1)
    seeded = 2 * (census.num_edges - singletons) / (census.num_memberships - singletons)
    distances = np.unique([0, abs(log_factor), *_DISTANCES])
    sides = np.array([[-1], [1]])
    log_ratios = _log_ratios_of(log_factor + sides * distances[None], shares, seeded)
    # A fit has noise of its own, since it has to guess each seed. That shows as a gap between the two ratios.
    gap = min(abs(log_ratios[0, 0] - of_data.log_ratio), _MOST_GAP * of_data.error)
    error = math.hypot(of_data.error, gap)
    # The ratio need not rise with the factor, so what counts is how far it has moved on the way.
    below, above = np.maximum.accumulate(abs(log_ratios - log_ratios[:, :1]), axis=1) / error
    low, high = log_factor - np.interp(REACH, below, distances), log_factor + np.interp(REACH, above, distances)
    to_no_effect = np.interp(abs(log_factor), distances, below if log_factor > 0 else above)
    return Effect(math.exp(log_factor), math.exp(low), math.exp(high), p_value_of(to_no_effect))


def _values(nodes: Hypergraph, source: SourceColumn) -> Int[np.ndarray, " num_nodes"]:
    """A number's value is its band between the cuts."""
    if not source.column.is_numeric:
        return levels_of(source.column)
    return distinct_rows(np.column_stack([source.column.missing, nodes.attributes[:, source.attributes]]))[1]


def _log_factor(
    parts: list[Attraction],
    value: Int[np.ndarray, " num_nodes"],
    degrees: Int[np.ndarray, " num_nodes"],
    num_edges: int,
) -> float:
    """The mean over the model's parts, by their joins. The first part also has the seeds."""
    log_factors, joins = [], []
    for index, (_, nodes, level, table) in enumerate(parts):
        rows = np.flatnonzero(nodes & (level >= 0) & (degrees > 0))
        holders = np.bincount(value[rows], minlength=1)
        common = holders >= (_LEAST_HOLDERS if (holders >= _LEAST_HOLDERS).sum() > 1 else 1)
        rows = rows[common[value[rows]]]
        if common.sum() < 2:
            continue
        shape, place = (common.sum(), len(table)), (np.cumsum(common) - 1)[value[rows]]
        mix = sparse.coo_array((degrees[rows].astype(float), (place, level[rows])), shape).toarray()
        weights = mix.sum(1)
        factors = mix @ np.exp(table - table.max()) @ mix.T / np.outer(weights, weights)
        log_factors.append(math.log(max(_like_over_unlike(np.log(factors + 1e-300), weights), 1e-300)))
        joins.append(max(degrees[nodes].sum() - num_edges * (index == 0), 1))
    return float(np.average(log_factors, weights=joins)) if joins else math.nan


def _like_over_unlike(log_f: Float[np.ndarray, "num_values num_values"], w: Float[np.ndarray, " num_values"]) -> float:
    """Σ w_a w_b √(f_aa f_bb) / Σ w_a w_b √(f_ab f_ba) over the values a ≠ b, in which each one's activity cancels."""
    own, pairs = np.diag(log_f), np.outer(w, w) * (1 - np.eye(len(w)))
    like, unlike = (own[:, None] + own[None]) / 2, (log_f + log_f.T) / 2
    peak = max(like.max(), unlike.max())
    return float((pairs * np.exp(like - peak)).sum() / max((pairs * np.exp(unlike - peak)).sum(), 1e-300))


def _log_ratios_of(
    log_factors: Float[np.ndarray, "*shape"], shares: Float[np.ndarray, " num_values"], seeded: float
) -> Float[np.ndarray, "*shape"]:
    """The regression's log ratio under each factor: the factor that would give as many like pairs in pairs alone."""
    in_pairs = np.maximum.accumulate(_log_odds_of_like(_LOG_RATIOS, shares, 1.0))
    return np.interp(_log_odds_of_like(log_factors, shares, seeded), in_pairs, _LOG_RATIOS)


def _log_odds_of_like(
    log_factors: Float[np.ndarray, "*shape"], shares: Float[np.ndarray, " num_values"], seeded: float
) -> Float[np.ndarray, "*shape"]:
    """Those of a pair of members, if the share ``seeded`` of the pairs have their hyperedge's seed in them.

    A seed of value i is joined by value j at the rate a_i a_j, times the factor if i = j. The activities a give each
    value its share of the memberships.
    """
    # Values with about the same share are worked out once.
    _, band, count = np.unique(np.log(shares[shares > 0]).round(1), return_inverse=True, return_counts=True)
    shares, factor = np.bincount(band, shares[shares > 0]) / count, np.exp(log_factors)[..., None]
    a = shares / np.sqrt(1 + (factor - 1) * shares)
    for _ in range(_BALANCING_ROUNDS):
        a = np.sqrt(a * shares / ((a @ count)[..., None] + (factor - 1) * a))
    with_seed = factor * a**2
    through_seed = a**2 * ((a**2 @ count)[..., None] + (factor**2 - 1) * a**2) / shares
    like = np.clip((seeded * with_seed + (1 - seeded) * through_seed) @ count, 1e-15, 1 - 1e-15)
    return np.log(like / (1 - like))
