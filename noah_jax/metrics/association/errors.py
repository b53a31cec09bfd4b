"""A column's coefficient with its standard error, from which both the interval and the p-value follow."""

import math
from typing import NamedTuple

import numpy as np

from noah_jax.metrics.association.groups import ByGroup
from noah_jax.metrics.association.regression import ByColumn, Fit, Point, Regression

# Where a column sets only a few nodes apart, their residuals understate the variance: on a contact list with
# repeats, one in five such random columns got a p-value under 0.05.
_FEW_NODES, _SMALL_SHARE = 20, 0.2


class Estimate(NamedTuple):
    """β and its standard error. Both are NaN if the data cannot tell.

    If like pairs never meet, or unlike ones never do, β is infinite and ``runs_to`` has its sign. The two figures are
    then those of the data with one made-up tie, and serve only for a bound on the other side.
    """

    log_ratio: float = math.nan
    error: float = math.nan
    runs_to: float = 0.0
    alike: str = ""  # the reading that explained the pairs better, if the column has two

    @property
    def evidence(self) -> float:
        """The distance from no effect, in standard errors."""
        return abs(self.log_ratio) / self.error if self.error > 0 else 0.0


def estimate(regression: Regression, fit: Fit, column: int) -> Estimate:
    """Of a column that the others do not fix."""
    if fit.runs_to[column]:
        return _one_sided(regression, fit, column)
    variance = _variance(regression, fit, column)
    if regression.columns[column].minority < min(_FEW_NODES, _SMALL_SHARE * len(regression.partners.nodes)):
        variance = max(variance, _variance_of_ties(regression, fit, column))
    return Estimate(float(fit.point.beta[column]), math.sqrt(variance))


def _variance_of_ties(regression: Regression, fit: Fit, column: int) -> float:
    """The Poisson variance with a whole tie as the unit. Unlike the sandwich, it does not need many residuals."""
    return regression.partners.typical_tie * float(fit.inverse[column, column])


def _variance(regression: Regression, fit: Fit, column: int) -> float:
    """The larger of two sandwich estimates, with f_uv = H⁻¹ x̃_uv and g_uv = f_uv (W_uv − μ_uv).

    By nodes, Σ_u (Σ_v g_uv)² − Σ_{u<v} g_uv² and at least Σ_{u<v} g_uv² (Aronow, Samii and Assenova, 2015). It guards
    against hubs, friendships and repeated meetings. By hyperedges, Σ_e (Σ_{u<v in e} f_uv / (z − 1))². It guards
    against many pairs from one hyperedge.
    """
    h = fit.inverse[column]
    p = h @ fit.p
    # x̃ is orthogonal to the node effects, so Σ_v f_uv μ_uv = 0 and only the pairs that meet are left.
    by_nodes, by_edges = regression.partners.squared_sums(h, regression.columns, p[regression.groups.of_node])
    by_pairs = _squares_if_none_met(regression, fit.point, h, p) + _added_by_meetings(regression, fit.point, h, p)
    return float(max(by_nodes - by_pairs, by_pairs, by_edges))


def _squares_if_none_met(regression: Regression, point: Point, h: ByColumn, p: ByGroup) -> float:
    """Σ_{u<v} f_uv² μ_uv², with f_uv = h·x_uv − p_u − p_v multiplied out."""
    groups, hx, activity = regression.groups, h @ regression.x, np.exp(2 * point.a)
    factor = np.exp(2 * point.beta @ regression.x)
    # Entry i, j sums (h·x)^i p_v^j.
    sums = groups.over_others(factor * np.array([hx**0, hx, hx * hx]), activity * np.array([p**0, p, p * p]))
    rows = sums[2, 0] - 2 * (p * sums[1, 0] + sums[1, 1]) + p * p * sums[0, 0] + 2 * p * sums[0, 1] + sums[0, 2]
    return np.bincount(groups.of_node, regression.partners.pairs.row_stands_for) @ (activity * rows) / 2


def _added_by_meetings(regression: Regression, point: Point, h: ByColumn, p: ByGroup) -> float:
    """Σ_{u<v} f_uv² ((W_uv − μ_uv)² − μ_uv²)."""
    one, other, w, stands_for, _ = regression.partners.pairs
    one, other = regression.groups.of_node.take(one), regression.groups.of_node.take(other)
    profile = regression.groups.profile_between(one, other)
    activity = np.exp(point.a)
    mu = activity.take(one) * activity.take(other) * np.exp(point.beta @ regression.x).take(profile)
    f = (h @ regression.x).take(profile) - p.take(one) - p.take(other)
    return (stands_for * w) @ (f * f * (w - 2 * mu))


def _one_sided(regression: Regression, fit: Fit, column: int) -> Estimate:
    """Moves one tie to the kind of pair that has none, as Haldane's correction does for an empty cell of a table.

    The residuals of such pairs are all 0, so they say nothing of the variance.
    """
    tie = regression.partners.typical_tie
    without = regression.fit(regression.start, held=column)
    observed = regression.observed.copy()
    # Never further than half way to what chance would give.
    observed[column] += np.clip((without.expected[column] - observed[column]) / 2, -tie, tie)
    moved = regression.fit(without.point, observed=observed)
    if moved.inverse[column, column] <= 0 or moved.runs_to[column]:
        return Estimate()
    error = math.sqrt(_variance_of_ties(regression, moved, column))
    return Estimate(float(moved.point.beta[column]), error, float(fit.runs_to[column]))
