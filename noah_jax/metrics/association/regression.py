"""The Poisson regression E W_uv = μ_uv = exp(a_u + a_v + Σ_c β_c x_c(u, v)), over pairs u ≠ v.

x_c says whether two nodes are alike by column c, and exp β_c is that column's ratio. The node effects a are free, so
each node's own activity cancels. This is the `nodematch` term of exponential random graph models, and the gravity
model of trade (Santos Silva and Tenreyro, 2006).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from noah_jax.base.errors import FitError
from noah_jax.metrics.association.groups import Groups
from noah_jax.metrics.association.pair_sums import Classes
from noah_jax.metrics.association.partners import Observed, Partners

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
