"""The Poisson regression E W_uv = μ_uv = exp(a_u + a_v + Σ_c β_c x_c(u, v)), over pairs u ≠ v.

x_c says whether two nodes are alike by column c, and exp β_c is that column's ratio. The node effects a are free, so
each node's own activity cancels. This is the `nodematch` term of exponential random graph models, and the gravity
model of trade (Santos Silva and Tenreyro, 2006).
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from noah_jax.effects.pair_sums import Classes
from noah_jax.effects.partners import Observed, Partners
from noah_jax.errors import FitError

# ----------------------------------------
# A *group* is the nodes of one class and one degree. They get the same node effect, so they are one unknown.


ByGroup = Float[np.ndarray, "*width num_groups"]
ByProfile = Float[np.ndarray, "*width num_profiles"]

# An inexact solution still gives a useful step, so conjugate gradients may stop here.
_MOST_ITERATIONS = 200


class Groups:
    """Sums over the other nodes v ≠ u, for a node u of each group. s_uv is the profile of the two."""

    def __init__(self, partners: Partners, classes: Classes) -> None:
        self.sums = classes.pair_sums()
        degrees, degree_of_node = partners.distinct_degrees
        codes, self.of_node = np.unique(classes.of_node * len(degrees) + degree_of_node, return_inverse=True)
        self.counts, self.degrees = np.bincount(self.of_node).astype(float), degrees[codes % len(degrees)]
        self._class = codes // len(degrees)
        self._first_of_class = np.searchsorted(self._class, np.arange(classes.num_classes))
        self._own_profile = self.sums.profile_between(self._class, self._class)

    def over_others(self, values: Float[np.ndarray, "count num_profiles"], y: ByGroup) -> ByGroup:
        """Σ_v values[s_uv] y_v, for each row of ``values``."""
        by_class = self._by_class(y)
        with_itself = np.array([by_class @ self.sums.matrix(row) for row in values])
        own = values.take(self._own_profile, 1)
        return with_itself.take(self._class, -1) - (own * y if y.ndim == 1 else own[:, None] * y)

    def totals(self, y: ByGroup) -> ByProfile:
        """Σ_{u<v} y_u y_v over the pairs of each profile."""
        by_class = self._by_class(y)
        with_itself = self.sums.totals(by_class, by_class)
        return (with_itself - np.bincount(self._own_profile, self.counts * y * y, len(with_itself))) / 2

    def profile_between(
        self, one: Int[np.ndarray, " num_pairs"], other: Int[np.ndarray, " num_pairs"]
    ) -> Int[np.ndarray, " num_pairs"]:
        return self.sums.profile_between(self._class.take(one), self._class.take(other))

    def project(self, activity: ByGroup, factor: ByProfile, row_sums: ByGroup, targets: ByGroup) -> ByGroup:
        """The p for which Σ_v μ_uv (p_u + p_v) is each target, where μ_uv = activity_u activity_v factor[s_uv]."""
        between = self.sums.matrix(factor)
        diagonal = row_sums - activity * activity * factor[self._own_profile]

        def times(p: ByGroup) -> ByGroup:
            return diagonal * p + activity * (self._by_class(activity * p) @ between).take(self._class, -1)

        # The row of a group that can meet nobody is 0.
        return _conjugate_gradients(times, targets, np.where(row_sums > 0, row_sums, 1), self.counts)

    def _by_class(self, y: ByGroup) -> Float[np.ndarray, "*width num_classes"]:
        return np.add.reduceat(self.counts * y, self._first_of_class, -1)


def _conjugate_gradients(
    times: Callable[[ByGroup], ByGroup], targets: ByGroup, preconditioner: ByGroup, counts: ByGroup
) -> ByGroup:
    """Solves for all targets at once, which SciPy's cannot. Each group weighs as much as its nodes."""

    def dot(one: ByGroup, other: ByGroup) -> np.ndarray:
        return (one * other) @ counts[:, None]

    solution, residual, direction = np.zeros(targets.shape), targets.copy(), targets / preconditioner
    size = dot(residual, direction)
    small_enough = 1e-18 * size  # squared, so nine digits
    for _ in range(_MOST_ITERATIONS):
        is_open = size > small_enough
        if not is_open.any():
            break
        change = times(direction)
        curvature = dot(direction, change)
        length = np.divide(size, curvature, out=np.zeros(size.shape), where=is_open & (curvature > 0))
        solution += length * direction
        residual -= length * change
        scaled = residual / preconditioner
        before, size = size, dot(residual, scaled)
        direction = scaled + np.divide(size, before, out=np.zeros(size.shape), where=is_open) * direction
    return solution


# ----------------------------------------
# The fit of the node effects and the coefficients.


ByColumn = Float[np.ndarray, " num_columns"]
Square = Float[np.ndarray, "num_columns num_columns"]

# Far more than Newton's method needs. It only ends a fit that cannot settle.
_MOST_STEPS = 200
# A fit ends when a step would gain less than this share of the lightest pair's weight.
_TOLERANCE = 1e-3
# A finite β then moves by under √_TOLERANCE, and one on its way to infinity by about ½ or 1.
_STILL_MOVING = 0.1
# With less of its variance left by the nodes and the earlier columns, a column has none but for rounding.
_NOTHING_LEFT = 1e-8


class Point(NamedTuple):
    """The coefficients."""

    a: Float[np.ndarray, " num_groups"]
    beta: ByColumn


class Fit(NamedTuple):
    """x̃_uv = x_uv − p_u − p_v is the indicators less their μ-weighted projection on the node effects."""

    point: Point
    p: Float[np.ndarray, "num_columns num_groups"]
    inverse: Square  # H⁻¹ among the columns that were fitted, and else 0, with H = Σ_{u<v} μ x̃ x̃ᵀ
    expected: ByColumn  # Σ_{u<v} μ x
    runs_to: ByColumn  # ±1 if the likelihood rises for ever with ±β, and else 0
    ties: list[list[int]]  # the sets of columns that fix each other; one alone if the node effects fix it
    log_likelihood: float  # Σ_{u<v} W log μ − μ


class Regression:
    """The regression on some columns, whose nodes fall into ``classes``. Fits begin at ``start``."""

    def __init__(
        self,
        partners: Partners,
        columns: Sequence[Observed],
        classes: Classes,
        a_by_node: Float[np.ndarray, " num_nodes"],
        beta: ByColumn,
    ) -> None:
        self.partners, self.columns, self.groups = partners, columns, Groups(partners, classes)
        self.baselines = np.array([float(column.baseline) for column in columns])
        self.x = self.groups.sums.profiles.T - self.baselines[:, None]
        self.observed = np.array([column.total for column in columns])
        self.start = Point(np.bincount(self.groups.of_node, a_by_node) / self.groups.counts, beta)

    def fit(self, start: Point, held: int | None = None, observed: ByColumn | None = None) -> Fit:
        """Newton's method. The column ``held`` keeps its β, and ``observed`` replaces Σ_{u<v} W x."""
        groups, x, (a, beta) = self.groups, self.x, start
        observed = self.observed if observed is None else observed
        one_and_x = np.vstack([np.ones(x.shape[1]), x])
        for step in range(_MOST_STEPS):
            activity, factor = np.exp(a), np.exp(beta @ x)
            sums = activity * groups.over_others(factor * one_and_x, activity)
            row_sums, x_sums = sums[0].copy(), groups.counts * sums[1:]
            sums[0] = degree_gaps = groups.degrees - row_sums
            # The node effects are eliminated: they close the gaps in the degrees, and follow β by −p.
            solved = groups.project(activity, factor, row_sums, sums)
            own_step, p = solved[0], solved[1:]

            mu_x = factor * groups.totals(activity) * x
            squares, expected = mu_x @ x.T, mu_x.sum(1)
            information = squares - x_sums @ p.T
            if step == 0:
                is_free, ties = _independent_columns(information, squares.diagonal(), held)
            try:
                inverse = _inverse_among(is_free, information)
            except np.linalg.LinAlgError:  # the pairs that told two columns apart have died out on the way
                is_free, ties = _independent_columns(information, squares.diagonal(), held)
                inverse = _inverse_among(is_free, information)
            score = observed - expected - x_sums @ own_step
            beta_step = inverse @ score
            a_step = own_step - beta_step @ p

            # The damped step of Sun and Tran-Dinh (2019) raises the likelihood without a line search.
            growth = (beta_step @ x).max() + 2 * a_step.max()
            length = np.log1p(growth) / growth if growth > 1 else 1.0
            log_likelihood = groups.counts @ (a * groups.degrees - row_sums / 2) + beta @ observed
            a, beta = a + length * a_step, beta + length * beta_step
            gain = score @ beta_step + (groups.counts * own_step) @ degree_gaps
            if gain < _TOLERANCE * self.partners.lightest:
                runs_to = np.sign(beta_step) * (abs(beta_step) > _STILL_MOVING)
                return Fit(Point(a, beta), p, inverse, expected, runs_to, ties, float(log_likelihood))
        raise FitError("the regression of partners on likeness did not converge; pick fewer columns with --columns")


def _independent_columns(
    information: Square, scale: ByColumn, held: int | None
) -> tuple[Bool[np.ndarray, " num_columns"], list[list[int]]]:
    """The columns that the earlier ones do not fix, and each other one with those that fix it."""
    least, is_wanted = _NOTHING_LEFT * np.maximum(scale, 1e-3), np.arange(len(scale)) != held
    if np.linalg.eigvalsh(information - np.diag(least))[0] > 0:
        return is_wanted, []
    is_free, ties = np.zeros(len(scale), bool), []
    for column in range(len(scale)):
        weights = _inverse_among(is_free, information) @ information[column]
        if information[column, column] - weights @ information[column] > least[column]:
            is_free[column] = is_wanted[column]
        else:
            ties.append([*np.flatnonzero(abs(weights) > 1e-3).tolist(), column])
    return is_free, ties


def _inverse_among(is_free: Bool[np.ndarray, " num_columns"], matrix: Square) -> Square:
    """That of the free rows and columns, with 0 in the others."""
    if is_free.all():
        return np.linalg.inv(matrix)
    inverse, place = np.zeros(matrix.shape), np.ix_(is_free, is_free)
    inverse[place] = np.linalg.inv(matrix[place])
    return inverse


# ----------------------------------------
# A column's coefficient with its standard error, from which both the interval and the p-value follow.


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
