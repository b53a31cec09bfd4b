"""People meet the same friends again. So a further period keeps the groups of the first that met on several days.

The *contact* of an event is its pairs of members, times its weight. Contact *returns* if the pair has met before.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float, Int

from noah_jax.data.events import Times, as_numbers
from noah_jax.data.ragged import Edges, ranks_within
from noah_jax.timelines.calendar import day_starts, days_of
from noah_jax.timelines.ties import tied_pairs

ByGroup = Int[np.ndarray, " num_groups"]

# Times without days are cut into so many parts, as a working week would be.
_PARTS = 5
# Trades are within this share of the peers' ranks. They end after so many rounds, or this near the returning share.
_TRADING_RANGE, _MOST_ROUNDS, _CLOSE_ENOUGH = 0.1, 40, 0.005


def occasions_of(times: Times) -> Int[np.ndarray, " num_events"]:
    """The day of each, or else its part of the whole time."""
    numbers, starts = as_numbers(times), day_starts(times)
    return days_of(times, starts if len(starts) > 1 else np.linspace(numbers.min(), numbers.max(), _PARTS, False))


def returning_share(edges: Edges, occasion: Int[np.ndarray, " count"], amounts: Float[np.ndarray, " count"]) -> float:
    """The share of later contact that will be between pairs who have met, from each group's days of meeting.

    With one day left out, the contact that is new is that of the pairs who met on it alone (Good, 1953). With two left
    out it is more. The curve flattens, so it is taken to fall by half as much again.
    """
    (owner, pair), num_days = tied_pairs(edges), max(int(occasion.max()) + 1, 2)
    pairs, tie = np.unique(pair, return_inverse=True)
    days_met = Edges.from_pairs(tie, occasion[owner], len(pairs)).sizes
    _, once, twice, *_ = np.bincount(days_met[tie], amounts[owner], 3) / (amounts[owner].sum() or 1)
    return float(1 - once * np.sqrt(once / (once + twice / (num_days - 1) or 1)))


def replacements(
    rng: np.random.Generator,
    first: Edges,
    stays: Bool[np.ndarray, " num_groups"],
    fresh: Edges,
    sort_of: Callable[[Edges], ByGroup],
) -> tuple[Int[np.ndarray, " count"], Int[np.ndarray, " count"]]:
    """The groups of the first period that leave, and the fresh ones of the same sorts that take their places."""
    others, is_there = np.flatnonzero(~stays), np.isin(fresh.fingerprints(), first.fingerprints()[stays])
    sort = np.unique(np.append(sort_of(first)[others], sort_of(fresh)), return_inverse=True)[1]

    def places(sorts: np.ndarray, is_last: np.ndarray | bool) -> np.ndarray:
        return sorts << 32 | ranks_within(sorts, is_last + rng.random(len(sorts)))

    _, leaving, coming = np.intersect1d(
        places(sort[: len(others)], False), places(sort[len(others) :], is_there), True, True
    )
    return others[leaving], coming


def toward_returning(
    rng: np.random.Generator,
    returning: float,
    first: Edges,
    edges: Edges,
    peers: ByGroup,
    lenders: ByGroup,
    amounts: Float[np.ndarray, " num_timelines"],
) -> ByGroup:
    """Peers trade their timelines, until that share of the contact is between pairs of the first period."""
    owner, pair = tied_pairs(edges)
    num_pairs, num_known = (np.bincount(owner, own, len(peers)) for own in (None, np.isin(pair, tied_pairs(first)[1])))
    lenders, num_peers = lenders.copy(), np.bincount(peers)[peers]
    for turn in range(_MOST_ROUNDS):
        own = amounts[lenders]
        if abs(lack := own @ (returning * num_pairs - num_known)) <= _CLOSE_ENOUGH * own @ num_pairs:
            break
        order = np.argsort(2 * peers + ranks_within(peers, own) / num_peers + _TRADING_RANGE * rng.random(len(own)))
        one, other = rng.permutation(np.column_stack([order[:-1], order[1:]])[turn % 2 :: 2]).T
        gain = (own[other] - own[one]) * (num_known[one] - num_known[other]) / lack
        helps = (peers[one] == peers[other]) & (gain > 0) & (gain < 1)
        is_made = helps & (np.cumsum(helps * gain) <= 1)
        one, other = one[is_made], other[is_made]
        lenders[one], lenders[other] = lenders[other], lenders[one]
    return lenders
