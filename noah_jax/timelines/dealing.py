"""Finds each generated group a real timeline to borrow.

A group draws from the smallest *pool* of like real groups that there is. Within a pool, the more embedded group gets
the timeline of the more embedded one. Then like groups trade, so that each node has about its real number of events.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from noah_jax.data.events import in_meetings
from noah_jax.data.hypergraph import edge_by_node
from noah_jax.data.ragged import Edges, ranks_within
from noah_jax.timelines.record import Guide, Timelines, composition, pool_keys
from noah_jax.timelines.ties import Ties

ByGroup = Int[np.ndarray, " num_groups"]

# Embeddedness depends on the timelines that were dealt, so they are dealt so many times, and the measures averaged.
_DEALS = 5
# Trades are within this share of a pool's ranks, so that embedded groups stay the busy ones.
_TRADES, _TRADING_RANGE = 40, 0.1
# Where all are about equally busy, that leaves activity more than so many times as spread out as it was. Only then do
# further trades look ever further.
_MOST_SPREAD, _WIDENING, _MOST_TRADES = 1.2, 1.05, 120
# With this, a pair's contact in two periods is about as alike as in the two halves of real contact data.
_WEIGHT_OF_HABIT = 0.3


class Steered(NamedTuple):
    """Columns whose effect the user has changed. They say who meets, and no longer how often."""

    level: Int[np.ndarray, " num_nodes"]  # in all of them together
    share: float  # of the groups that are dealt a timeline whatever their members' levels are


class _Pools(NamedTuple):
    """Group g borrows one of ``shelf[starts[g] : starts[g] + counts[g]]``, by its rank among its ``peers``."""

    shelf: Int[np.ndarray, " length"]
    starts: ByGroup
    counts: ByGroup
    peers: ByGroup

    def quantiles(
        self, scores: Float[np.ndarray, " num_groups"], jitter: np.ndarray
    ) -> Float[np.ndarray, " num_groups"]:
        """Evenly spread among the peers, so that a pool is borrowed evenly."""
        return (ranks_within(self.peers, scores) + jitter) / np.bincount(self.peers)[self.peers]

    def places(self, quantiles: Float[np.ndarray, " num_groups"]) -> ByGroup:
        return self.starts + (quantiles * self.counts).astype(int)


def deal(
    rng: np.random.Generator,
    timelines: Timelines,
    edges: Edges,
    steered: Steered | None = None,
    earlier: ByGroup | None = None,
) -> ByGroup:
    """The timeline of each. A group whose ``earlier`` one was long is likelier to get a long one again."""
    pools, guide, amounts = _pools(rng, timelines, edges, steered), timelines.guide, timelines.amounts
    (jitter, chance), meetings = rng.random((2, edges.num_edges)), in_meetings(amounts)
    habit = 0 if earlier is None else _WEIGHT_OF_HABIT * np.log1p(meetings[earlier])
    if guide is None:
        return pools.shelf[pools.places(pools.quantiles(habit + chance, jitter))]
    ties, may_be_own = Ties(edges, len(guide.kind)), guide.matching_seals(edges)
    scores = ties.embeddedness(np.ones(edges.num_edges))
    for turn in range(_DEALS):
        quantiles = pools.quantiles(scores + habit + 1e-9 * chance, jitter)
        places = pools.places(quantiles)
        if turn + 1 < _DEALS:
            scores = (scores + ties.embeddedness(meetings[pools.shelf[places]])) / 2
    # A timeline with a group's seal may be its own, so the group takes the next one.
    beside = np.maximum(np.where(places + 1 < pools.starts + pools.counts, places + 1, places - 1), pools.starts)
    lenders = pools.shelf[np.where(may_be_own(np.arange(len(places)), pools.shelf[places]), beside, places)]
    return _traded(rng, guide, amounts, edges, lenders, pools.peers, quantiles)


def _pools(rng: np.random.Generator, timelines: Timelines, edges: Edges, steered: Steered | None) -> _Pools:
    guide, nearest_size = timelines.guide, timelines.nearest_sizes(edges.sizes)
    real_keys, keys = timelines.sizes[None].astype(np.uint64), nearest_size[None].astype(np.uint64)
    if guide:
        real_keys = np.vstack([guide.pools, real_keys])
        keys = np.vstack([pool_keys(edges, guide.kind, guide.lead), keys])
    shelves = np.argsort(real_keys, axis=1, kind="stable")
    starts, stops = (
        np.array(
            [np.searchsorted(real, own, side, shelf) for real, own, shelf in zip(real_keys, keys, shelves, strict=True)]
        )
        for side in ("left", "right")
    )
    is_open, levels = stops > starts, np.zeros(edges.num_edges, np.uint64)
    if guide and steered:
        is_blind = rng.random(edges.num_edges) < steered.share
        is_open[:-1, is_blind] = False  # any other column may go with a steered one, so only the size is left
        levels = composition(edges, steered.level) * is_blind
    choice, every = is_open.argmax(0), np.arange(edges.num_edges)
    first = choice * len(timelines.sizes) + starts[choice, every]
    peers = np.unique(levels + first.astype(np.uint64), return_inverse=True)[1]
    return _Pools(shelves.ravel(), first, (stops - starts)[choice, every], peers)


def _traded(
    rng: np.random.Generator,
    guide: Guide,
    amounts: Float[np.ndarray, " num_timelines"],
    edges: Edges,
    lenders: ByGroup,
    peers: ByGroup,
    quantiles: Float[np.ndarray, " num_groups"],
) -> ByGroup:
    """Lowers Σ_u (activity_u − real activity_u)² / scale_u."""
    incidence, may_be_own = edge_by_node(edges, len(guide.kind)), guide.matching_seals(edges)
    stiffness = 1 / (guide.activity + guide.activity.mean() / 5 + np.finfo(np.float32).tiny)
    curvature = incidence @ stiffness
    for turn in range(_MOST_TRADES):
        activity = amounts[lenders] @ incidence
        if turn >= _TRADES and activity.std() <= _MOST_SPREAD * guide.activity.std():
            break
        reach = min(_TRADING_RANGE * _WIDENING ** max(turn - _TRADES, 0), 2)
        order = np.argsort(3 * peers + quantiles + reach * rng.random(len(peers)))[turn % 2 :]
        one, other = order[: len(order) // 2 * 2].reshape(-1, 2).T
        slope = incidence @ (stiffness * (activity - guide.activity))
        change = amounts[lenders[other]] - amounts[lenders[one]]
        gains = change * (2 * (slope[one] - slope[other]) + change * (curvature[one] + curvature[other])) < 0
        is_allowed = (peers[one] == peers[other]) & ~may_be_own(one, lenders[other]) & ~may_be_own(other, lenders[one])
        is_made = gains & is_allowed & (rng.random(len(one)) < 0.5)  # all at once would overshoot
        one, other = one[is_made], other[is_made]
        lenders[one], lenders[other] = lenders[other], lenders[one]
    return lenders
