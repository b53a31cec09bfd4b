"""A steering *goal* is a column that the user steers, with the homophily or the effect that they ask for.

It enters any model as one more affinity term: an offset, whose table favours or disfavours like pairs.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse
from scipy.optimize import brentq

from noah_jax.data.columns import Column, levels_of, mid_ranks
from noah_jax.data.ragged import Edges
from noah_jax.data.sources import SourceColumn
from noah_jax.errors import InputError, excerpt, listing
from noah_jax.metrics.mixing import mixing_table
from noah_jax.models.columns import Tables
from noah_jax.timelines.dealing import Steered
from noah_jax.timelines.record import Timelines

# A goal's table has a row and a column for each value, so this is a million entries.
_MOST_VALUES = 1024
# A number with so few values can be taken for a category.
_MOST_CODES = 32
# To scale a number's effect, it is cut into so many bands of its ranks.
_NUMBER_BANDS = 24
# By then like nodes meet nearly no others.
_MOST_FACTOR = 10.0


class SteeringGoal(NamedTuple):
    """Exactly one of ``homophily`` and ``effect`` is set."""

    source: SourceColumn
    level: Int[np.ndarray, " num_nodes"]
    alikeness: Float[np.ndarray, "num_levels num_levels"]  # of two levels, at most 1
    is_known: Bool[np.ndarray, " num_levels"]  # all but that of the missing values
    homophily: float | None = None
    effect: float | None = None
    weight_of_size: Callable[[np.ndarray], np.ndarray] = np.ones_like  # how often such a hyperedge will meet

    @property
    def name(self) -> str:
        return self.source.column.name

    def on_donors(self, donors: Int[np.ndarray, " count"]) -> "SteeringGoal":
        return self._replace(level=self.level[donors])

    def mixing(self, edges: Edges) -> sparse.csr_array:
        """The share of the pairs of members that have each two levels."""
        return mixing_table(edges, self.level, len(self.alikeness), self.weight_of_size)

    def likeness(self, edges: Edges) -> float:
        """How alike two members of a hyperedge with known values are on average. For a category it is the homophily."""
        table = self.mixing(edges) * np.outer(self.is_known, self.is_known)
        return float((table * self.alikeness).sum() / (table.sum() or 1))


def as_steered(goals: Sequence[SteeringGoal]) -> Steered | None:
    """For the timelines. An effect that is to shrink loses as much of its part in how often nodes meet."""
    if not goals:
        return None
    level = np.unique([goal.level for goal in goals], axis=1, return_inverse=True)[1].ravel()
    share = max(1.0 if goal.effect is None else 1 - goal.effect for goal in goals)
    return Steered(level, share)


def make_goals(
    sources: Sequence[SourceColumn],
    homophily: Mapping[str, float],
    effect: Mapping[str, float],
    timelines: Timelines | None,
) -> list[SteeringGoal]:
    """Checks what the user asks for. Effects come first, and one of 1 needs no goal."""
    by_name = {source.column.name: source for source in sources}
    for flag, wishes, most in (("homophily", homophily, 1.0), ("effect", effect, _MOST_FACTOR)):
        for name, value in wishes.items():
            if name not in by_name:
                known = listing(list(by_name), 12) or "none"
                raise InputError(f"there is no column {excerpt(name)}; choose from {known}")
            if not isinstance(value, int | float | np.number) or not 0 <= value <= most:
                raise InputError(f"the {flag} of {excerpt(name)} is {excerpt(value)}; give a number from 0 to {most:g}")
    if both := set(homophily) & set(effect):
        raise InputError(f"{excerpt(min(both))} has both a homophily and an effect; give one")

    goals = []
    for name, factor in effect.items():
        column = by_name[name].column
        if factor != 1:
            goals.append(_goal(by_name[name], _by_gap if column.is_numeric else _by_value)._replace(effect=factor))
    weight_of_size = timelines.mean_amounts if timelines else np.ones_like  # a homophily is that of the events
    for name, share in homophily.items():
        goals.append(_goal(by_name[name], _by_value)._replace(homophily=share, weight_of_size=weight_of_size))
    return goals


def _goal(source: SourceColumn, likeness_of: Callable[[Column], tuple[np.ndarray, np.ndarray]]) -> SteeringGoal:
    """A missing value is as like any other as two random nodes are, so no setting favours it."""
    level, alikeness = likeness_of(source.column)
    holders = np.bincount(level, ~source.column.missing)
    shares, is_known = holders / max(holders.sum(), 1), holders > 0
    return SteeringGoal(
        source, level, np.where(np.outer(is_known, is_known), alikeness, shares @ alikeness @ shares), is_known
    )


def _by_value(column: Column) -> tuple[Int[np.ndarray, " num_nodes"], Float[np.ndarray, "num_levels num_levels"]]:
    """Only the same value is alike."""
    level = levels_of(column)
    if column.is_numeric and level.max() >= _MOST_CODES:
        raise InputError(f"{excerpt(column.name)} is a number, which has no homophily; scale it with --effect")
    if level.max() >= _MOST_VALUES:
        raise InputError(f"{excerpt(column.name)} has over {_MOST_VALUES:,} values, too many to steer; merge some")
    return level, np.eye(level.max() + 1)


def _by_gap(column: Column) -> tuple[Int[np.ndarray, " num_nodes"], Float[np.ndarray, "num_levels num_levels"]]:
    """The nearer two ranks are, the more alike."""
    ranks = np.nan_to_num(mid_ranks(column), nan=2)
    level = np.unique((ranks * _NUMBER_BANDS).astype(int), return_inverse=True)[1]
    middles = np.bincount(level, ranks) / np.bincount(level)
    return level, 1 - 2 * abs(middles[:, None] - middles[None])


# ----------------------------------------
# Finds the table of one goal by trial samples.
#
# The table is a *strength* times how alike two levels are. The strength is searched for, until the likeness is as
# asked. A model that does not keep its sizes and degrees by itself also gets a factor for each source and each target
# level, which holds the memberships of each level.


# The search ends this near its target, which is about the noise of a trial.
CLOSE = 0.004
# At this strength a like pair is 20,000 times as likely as an unlike one, so more would change nothing.
_MOST_STRENGTH = 10.0
# Enough to find to a hundredth where the sizes stop holding.
_SEARCH_STEPS = 8
# A strength counts only if the mean size stays within the first share, and no more than the second of the memberships
# go to other levels.
_SIZE_TOLERANCE, _DEGREE_TOLERANCE = 0.05, 0.1
# Balancing ends when the memberships by level, and their total, are within these shares, or after so many rounds.
_BALANCED_LEVELS, _BALANCED_TOTAL, _BALANCING_ROUNDS = 0.015, 0.005, 8
# The levels' factors affect each other, so a round goes only part of the way, and never further than the second.
_DAMPING, _LARGEST_CORRECTION = 0.8, 2
# A level with few memberships is corrected as if it had so many more, since its count is mostly noise.
_PRIOR_MEMBERSHIPS = 20
# Where nearly all core members are seeds, the correction of the others is as if this share were not.
_LEAST_JOINERS = 0.25


class Outcome(NamedTuple):
    params: Any
    likeness: float
    holds: bool  # whether the sizes and the degrees did


@dataclasses.dataclass(frozen=True)
class Tuner:
    """Tries strengths on one goal.

    Attributes:
        goal: the one to tune.
        params_with: gives the model's params with some tables for this goal.
        trial: gives a sample at some params.
        before: a sample of the model as it was, whose sizes and degrees are to hold.
        part: each node's, if the memberships have to be balanced. Each part has a table of its own.
        measure: the likeness in a sample, from about 0 to 1.
    """

    goal: SteeringGoal
    params_with: Callable[[Tables], Any]
    trial: Callable[[Any], Edges]
    before: Edges
    part: Int[np.ndarray, " num_nodes"] | None
    measure: Callable[[Edges], float]

    def nearest(self, target: float) -> Outcome:
        """By Brent's method on the log-odds, in which the likeness is nearly linear in the strength."""
        tried = dict[float, Outcome]()

        def excess(strength: float) -> float:
            """A strength at which the sizes do not hold has gone too far."""
            found = tried[strength] = tried.get(strength) or self.at(strength)
            if strength and not found.holds:
                return strength
            return (abs(found.likeness - target) >= CLOSE) * (_log_odds(found.likeness) - _log_odds(target))

        short, beyond = 0.0, -excess(0.0)
        while excess(beyond) * excess(short) > 0 and abs(beyond) < _MOST_STRENGTH:
            short, beyond = beyond, float(np.clip(2 * beyond, -_MOST_STRENGTH, _MOST_STRENGTH))
        if excess(beyond) * excess(short) < 0:
            brentq(excess, short, beyond, maxiter=_SEARCH_STEPS, disp=False)
        return min(tried.values(), key=lambda found: (not found.holds, abs(found.likeness - target)))

    def at(self, strength: float) -> Outcome:
        table = strength * self.goal.alikeness
        if self.part is None:
            params = self.params_with(table[None])
            edges = self.trial(params)
        else:
            params, edges = self._balanced(table, self.part)
        return Outcome(params, self.measure(edges), holds(self.goal, self.before, edges))

    def _balanced(self, table: Float[np.ndarray, "num_levels num_levels"], part: np.ndarray) -> tuple[Any, Edges]:
        """Iterative proportional fitting of the target levels, with a trial sample in each round."""

        def memberships(edges: Edges) -> Float[np.ndarray, "2 num_levels"]:
            codes = (part * len(table) + self.goal.level)[edges.members]
            return np.bincount(codes, minlength=2 * len(table)).reshape(2, -1)

        wanted, mixing = memberships(self.before), self.goal.mixing(self.before).toarray() + 1e-9
        growth_by_source = (mixing * np.exp(table)).sum(1) / mixing.sum(1)
        tables = np.stack([table - np.log(growth_by_source)[:, None]] * 2)
        # The first part has the seeds, which no factor moves, so its factors have to move further.
        joiner_share = np.array([max(1 - self.before.num_edges / wanted[0].sum(), _LEAST_JOINERS), 1])
        for _ in range(_BALANCING_ROUNDS):
            params = self.params_with(tables)
            edges = self.trial(params)
            found = memberships(edges)
            has_levels = abs(found - wanted).sum() < _BALANCED_LEVELS * wanted.sum()
            if has_levels and abs(found.sum() / wanted.sum() - 1) < _BALANCED_TOTAL:
                break
            lack = np.log((wanted + _PRIOR_MEMBERSHIPS) / (found + _PRIOR_MEMBERSHIPS))
            by_target = (_DAMPING * lack / joiner_share[:, None]).clip(-_LARGEST_CORRECTION, _LARGEST_CORRECTION)
            tables = tables + by_target[:, None, :]
        return params, edges


def holds(goal: SteeringGoal, before: Edges, after: Edges) -> bool:
    """Whether the mean size has stayed, and the memberships of each of the goal's levels."""
    wanted, found = (np.bincount(goal.level[edges.members], minlength=len(goal.alikeness)) for edges in (before, after))
    size_change, moved_share = abs(found.sum() / wanted.sum() - 1), abs(found - wanted).sum() / 2 / wanted.sum()
    return bool(size_change <= _SIZE_TOLERANCE and moved_share <= _DEGREE_TOLERANCE)


def _log_odds(likeness: float) -> float:
    """On a range that begins at −0.1, since numbers that keep apart have a likeness near or below 0."""
    shifted = min(max(likeness, -0.09), 0.999) + 0.1
    return math.log(shifted / (1.1 - shifted))
