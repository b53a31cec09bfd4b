"""A *visit* is the events of one timeline on one day. Groups trade like visits, until all their members are there."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from noah_jax.data.ragged import Edges, ranks_within
from noah_jax.timelines.presence import Presence

# Trades keep the clock, so they come first. A group that still lacks a day then takes a visit without giving one.
_TRADES, _TAKINGS = 16, 16
# Each round makes about so many offers in all, so that the last few groups, which are the hardest, get the most.
_OFFERS, _MOST_OFFERS_EACH = 2048, 32
# An offer is this share of the way from a visit to the longest one, up or down the ranks. Takings look ever further.
_RANGE, _LEAST_RANGE, _WIDENING = 0.1, 2, 1.2
# A second visit on one day could overlap the first. So until the last rounds, that is as bad as an absent member.
_LAST_ROUNDS = 8


class Visits(NamedTuple):
    """Visit i has the timelines' events ``offsets[i] : offsets[i + 1]``. Without days it is a whole timeline."""

    offsets: Int[np.ndarray, " num_visits+1"]
    timeline: Int[np.ndarray, " num_visits"]
    day: Int[np.ndarray, " num_visits"]
    amount: Float[np.ndarray, " num_visits"]


Dealt = Int[np.ndarray, " num_dealt"]
Some = Int[np.ndarray, " count"]


def on_days_present(
    rng: np.random.Generator,
    presence: Presence,
    visits: Visits,
    edges: Edges,
    group: Dealt,
    visit: Dealt,
    may_be_own: Callable[[Some, Some], Bool[np.ndarray, " count"]],
) -> Dealt:
    """The visit that each has after the trades. A group that finds no day for all its members takes one for most."""
    sizes, visit = edges.sizes[group], visit.copy()
    by_rank = np.lexsort((rng.random(len(visit)), visits.amount[visit], sizes))
    rank, (low, high) = np.argsort(by_rank), (np.searchsorted(sizes[by_rank], sizes, end) for end in ("left", "right"))

    def num_away(rows: Some, days: Some) -> Float[np.ndarray, " count"]:
        some = edges.take(group[rows])
        return np.bincount(some.owners, presence.is_away(some.members, days[some.owners]), len(rows))

    away = num_away(np.arange(len(visit)), visits.day[visit])
    for turn in range(-_TRADES, _TAKINGS):
        if not len(waiting := np.flatnonzero(away)):
            break
        one, day = np.repeat(waiting, np.clip(_OFFERS // len(waiting), 1, _MOST_OFFERS_EACH)), visits.day[visit]
        reach = (_RANGE * (high[one] - rank[one]) + _LEAST_RANGE) * _WIDENING ** max(turn, 0)
        ends = np.maximum(rank[one] - reach, low[one]), np.minimum(rank[one] + reach + 1, high[one])
        other = by_rank[rng.integers(*ends)]

        # A row for each side of an offer that gets a visit.
        takers, givers = (np.array(sides[: 1 + (turn < 0)]) for sides in ((one, other), (other, one)))
        after = num_away(takers.ravel(), day[givers.ravel()]).reshape(takers.shape)
        is_second = np.isin(group[takers] * presence.num_days + day[givers], group * presence.num_days + day)
        is_own = may_be_own(group[takers], visits.timeline[visit[givers]])
        change = np.where(
            is_own, np.inf, after - away[takers] + (1 if turn < _TAKINGS - _LAST_ROUNDS else 0.5) * is_second
        ).sum(0)
        gains = np.flatnonzero(change < 0)
        is_best = ranks_within(group[takers[:, gains]].ravel(), np.tile(change[gains], len(takers))) == 0
        made = gains[is_best.reshape(len(takers), -1).all(0)]
        visit[takers[:, made]], away[takers[:, made]] = visit[givers[:, made]], after[:, made]
    return visit
