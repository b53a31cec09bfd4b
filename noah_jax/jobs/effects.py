"""What draws nodes together: a ratio for each source column, with an interval and a p-value."""

import functools
import math
import warnings
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, PRNGKeyArray
from scipy import sparse

from noah_jax.base.errors import InputError, InputWarning, excerpt
from noah_jax.base.keys import check_key, numpy_rng
from noah_jax.data.columns import levels_of
from noah_jax.data.hypergraph import Hypergraph, edges_of
from noah_jax.data.patterns import distinct_rows
from noah_jax.data.sources import SourceColumn, source_columns
from noah_jax.jobs.generate import check_same_nodes
from noah_jax.metrics.likeness import (
    Pairs,
    excess,
    log_ratio_interval,
    member_pairs,
    rough_z_scores,
    sampling_variance,
    shuffles,
)
from noah_jax.models.interface import Attraction, Model
from noah_jax.models.table import find_generator, names_with

NOT_A_CAUSE = "These are associations in this data, not causes: anything that a column goes with can be behind them."
_LEAST_HOLDERS, _LEAST_STRATUM, _MOST_HELD_FIXED, _STRONG = 5, 8, 4, 4.0
_FORETOLD = 0.05
_FEWEST_SHUFFLES, _MOST_SHUFFLES, _WORK = 199, 999, 5e8


class Effect(NamedTuple):
    """How many times as likely a node is to join those like it as those unlike it. NaN if all nodes are alike."""

    ratio: float
    low: float
    high: float
    p_value: float


def effects(key: PRNGKeyArray, model: Model, real: Hypergraph, *, most: int | None = None) -> dict[str, Effect]:
    """For each source column, Σ w_a w_b √(f_aa f_bb) / Σ w_a w_b √(f_ab f_ba) over its values a ≠ b.

    f is the model's factor for the column, so the other columns and each value's own activity cancel. Numbers
    are alike within a quartile. The figures are associations, and not causes.

    Args:
        key: draws the shuffles of the test.
        model: NoAH, NoAH-CF or NoAH-plus.
        real: the hyperedges that it was fitted on.
        most: give only so many columns, from fewer shuffles. Default: all.

    Returns:
        From each column's name to its ``ratio``, the ends ``low`` and ``high`` of a 95% interval, and a ``p_value``
        against "this column does not matter". The columns with the most evidence come first.

    Example:
        >>> found = noah_jax.effects(key, model, real)["dept"]
        >>> found.ratio > 10, found.p_value < 0.01
        (True, True)
    """
    check_key(key)
    attraction = find_generator(model.name).attraction
    if attraction is None:
        raise InputError(f"{model.name} has no attribute effects; fit one of {names_with('attraction')}")
    check_same_nodes(model.nodes, real)
    rng, sources, degrees = numpy_rng(key, 7), source_columns(model.nodes), real.degrees
    used = degrees > 0
    edges = edges_of(real)._replace(members=(np.cumsum(used) - 1)[real.members])
    pairs = member_pairs(rng, edges, int(used.sum()))
    if len(pairs.weight) == 0:
        return {source.column.name: Effect(math.nan, math.nan, math.nan, 1.0) for source in sources[:most]}
    classes = [_classes(model.nodes, source) for source in sources]
    values = [
        np.unique(of_node[used], return_inverse=True)[1].astype(np.min_scalar_type(of_node.max()))
        for of_node in classes
    ]
    evidence = rough_z_scores(pairs, values)
    order = np.argsort(-evidence, kind="stable").tolist()
    strong = [index for index in order[: 4 * _MOST_HELD_FIXED] if evidence[index] > _STRONG]
    work = (len(pairs.weight) + 20 * used.sum() / min(len(sources), 5)) * len(order)
    count = int(np.clip(_WORK / max(work, 1), _FEWEST_SHUFFLES, _MOST_SHUFFLES) if most is None else _FEWEST_SHUFFLES)

    @functools.lru_cache(2)
    def held_fixed(others: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        strata = _strata([values[index] for index in others], int(used.sum()))
        return strata, shuffles(rng, strata, count)

    of_column, found = attraction(model), {}
    for index in order[:most]:
        log_ratio = _log_ratio(of_column(sources[index]), classes[index], degrees, real.num_edges)
        strata, shuffled = held_fixed(tuple(other for other in strong if other != index))
        found[sources[index].column.name] = _with_uncertainty(pairs, values[index], log_ratio, strata, shuffled)
        if index in strong and _own_share(values[index], strata) < _FORETOLD:
            name = excerpt(sources[index].column.name)
            warnings.warn(
                f"other columns nearly fix {name}, so its own effect cannot be told; drop one with --columns",
                InputWarning,
                2,
            )
    return found


def _classes(nodes: Hypergraph, source: SourceColumn) -> Int[np.ndarray, " num_nodes"]:
    """Who counts as alike."""
    if not source.column.is_numeric:
        return levels_of(source.column)
    return distinct_rows(np.column_stack([source.column.missing, nodes.attributes[:, source.attributes]]))[1]


def like_over_unlike(log_factors: Float[np.ndarray, "num_values num_values"], weights: np.ndarray) -> float:
    own, pairs = np.diag(log_factors), np.outer(weights, weights) * (1 - np.eye(len(weights)))
    like, unlike = (own[:, None] + own[None]) / 2, (log_factors + log_factors.T) / 2
    peak = max(like.max(), unlike.max())
    return float((pairs * np.exp(like - peak)).sum() / max((pairs * np.exp(unlike - peak)).sum(), 1e-300))


def _log_ratio(
    parts: list[Attraction],
    classes: Int[np.ndarray, " num_nodes"],
    degrees: Int[np.ndarray, " num_nodes"],
    num_edges: int,
) -> float:
    """The mean over the model's parts, by their joins. The first part also has the seeds."""
    log_ratios, joins = [], []
    for index, (_, nodes, level, log_factors) in enumerate(parts):
        rows = np.flatnonzero(nodes & (level >= 0) & (degrees > 0))
        holders = np.bincount(classes[rows], minlength=1)
        common = holders >= (_LEAST_HOLDERS if (holders >= _LEAST_HOLDERS).sum() > 1 else 1)
        rows = rows[common[classes[rows]]]
        if common.sum() < 2:
            continue
        shape, place = (common.sum(), len(log_factors)), (np.cumsum(common) - 1)[classes[rows]]
        mix = sparse.coo_array((degrees[rows].astype(float), (place, level[rows])), shape).toarray()
        weights = mix.sum(1)
        factors = mix @ np.exp(log_factors - log_factors.max()) @ mix.T / np.outer(weights, weights)
        log_ratios.append(math.log(max(like_over_unlike(np.log(factors + 1e-300), weights), 1e-300)))
        joins.append(max(degrees[nodes].sum() - num_edges * (index == 0), 1))
    return float(np.average(log_ratios, weights=joins)) if joins else math.nan


def _strata(values: list[np.ndarray], num_nodes: int) -> Int[np.ndarray, " num_nodes"]:
    """Nodes that agree on the strongest other columns, as far as that leaves room to shuffle."""
    strata, taken = np.zeros(num_nodes, np.int64), 0
    for value in values:
        finer = np.unique(strata * (int(value.max()) + 1) + value, return_inverse=True)[1]
        if taken < _MOST_HELD_FIXED and finer.max() < num_nodes / _LEAST_STRATUM:
            strata, taken = finer, taken + 1
    return strata


def _with_uncertainty(
    pairs: Pairs, value: np.ndarray, log_ratio: float, strata: np.ndarray, shuffled: np.ndarray
) -> Effect:
    """Shuffling nodes keeps the hypergraph as it is, with its hubs and repeated meetings."""
    if math.isnan(log_ratio) or value.max() == 0:
        return Effect(math.nan, math.nan, math.nan, 1.0)
    null = excess(pairs, np.column_stack([value, value[shuffled]]))
    gaps = abs(null - null.mean())
    p_value = float((gaps >= gaps[0] - 1e-6).mean())

    # What the shuffles vary by beyond independent hyperedges is due to the nodes.
    by_hyperedges = np.mean([sampling_variance(pairs, value[order]) for order in shuffled.T[:3]])
    variance = sampling_variance(pairs, value, log_ratio) + max(null[1:].var() - by_hyperedges, 0)
    variance /= _own_share(value, strata)
    low, high = log_ratio_interval(pairs, value, log_ratio, variance)
    return Effect(math.exp(log_ratio), math.exp(low), math.exp(high), p_value)


def _own_share(value: np.ndarray, strata: np.ndarray) -> float:
    """How much of a column's variety is left within the strata. One that the others foretell says little of its own."""
    counts = sparse.csr_array((np.ones(len(value)), (strata, value)))
    within = (len(value) - (counts.power(2).sum(1) / counts.sum(1)).sum()) / max(len(value) - counts.shape[0], 1)
    overall = (len(value) - (counts.sum(0) ** 2).sum() / len(value)) / (len(value) - 1)
    return float(np.clip(within / overall, 1e-4, 1))
