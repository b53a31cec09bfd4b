"""From a generator's groups to a stream of events, in the order of their times."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Int, PRNGKeyArray

from noah_jax.compute.keys import Purpose, key_for, numpy_rng
from noah_jax.compute.scratch import let_go
from noah_jax.data.events import Events, Times, Weights
from noah_jax.data.pieces import Runs, collect, cuts_of
from noah_jax.data.ragged import Edges, offsets_of, spans
from noah_jax.timelines.dealing import Steered, deal
from noah_jax.timelines.friends import occasions_of, replacements, toward_returning
from noah_jax.timelines.record import Timelines, composition, variety
from noah_jax.timelines.ties import are_apart, with_habits
from noah_jax.timelines.visits import Visits, on_days_present

_CHUNK_EVENTS = 2**17  # so that a long sample is never in memory whole
_RNG_PATH = 8  # which no other job gives to `numpy_rng`


class Copy(NamedTuple):
    """One sample of a generator. A scaled sample has several, each of which is placed on nodes of its own."""

    chunks: Iterable[Edges]
    timelines: Timelines | None  # for the nodes that the chunks are on
    steered: Steered | None = None
    place: Callable[[Edges], Edges] = lambda edges: edges


Draw = Callable[[PRNGKeyArray], Iterable[Copy]]


class _Groups(NamedTuple):
    """Those of one copy in one period."""

    edges: Edges
    placed: Edges  # the same on the sample's nodes
    lenders: Int[np.ndarray, " num_groups"]


class _Dealt(NamedTuple):
    """Some groups, and a row for each of their visits."""

    edges: Edges
    group: Int[np.ndarray, " num_dealt"]
    visit: Int[np.ndarray, " num_dealt"]
    lengths: Int[np.ndarray, " num_dealt"]  # how many events of the visit the group has


def stream_events(
    key: PRNGKeyArray,
    timelines: Timelines | None,
    draw: Draw,
    num_events: int | None = None,
    later_times: Iterable[Times] = (),
) -> Iterator[Events]:
    """``later_times`` has the timelines' times in each further period. Each period has ``num_events``, if given."""
    if timelines is None:
        yield from (Events(copy.place(chunk)) for copy in draw(key) for chunk in copy.chunks)
        return
    visits, firsts = timelines.visits(), dict[tuple[int, int], _Groups]()

    @functools.cache
    def has_several_days() -> Bool[np.ndarray, " num_timelines"]:
        return np.bincount(timelines.visits(occasions_of(np.asarray(timelines.times))).timeline) > 1

    def one_draw(period_key: PRNGKeyArray, turn: int) -> Iterator[_Dealt]:
        own = jax.random.fold_in(key_for(period_key, Purpose.FURTHER_DRAWS), turn) if turn else period_key
        rng = numpy_rng(own, _RNG_PATH, 0)
        for number, copy in enumerate(draw(own)):
            # A node's twins in other copies stand in for it, so all copies get the same absences.
            of_copy = (copy.timelines or timelines).with_absences_shuffled(numpy_rng(period_key, _RNG_PATH, 1))
            if first := firsts.get((turn, number)):
                groups = _further_groups(rng, of_copy, copy, first, has_several_days()[first.lenders])
            else:
                groups = firsts[turn, number] = _first_groups(rng, of_copy, copy)
            for start, stop in itertools.pairwise(cuts_of(groups.edges)):
                some = _Groups(
                    groups.edges.slice(start, stop), groups.placed.slice(start, stop), groups.lenders[start:stop]
                )
                yield _with_visits(rng, of_copy, visits, some)
                let_go(*groups.edges, *groups.placed)

    for period, times in enumerate(itertools.chain([timelines.times], later_times)):
        own = jax.random.fold_in(key_for(key, Purpose.FURTHER_PERIODS), period) if period else key
        draws = map(functools.partial(one_draw, own), itertools.count())
        dealt = next(draws) if num_events is None else _up_to(numpy_rng(key, _RNG_PATH, 2), draws, num_events)
        yield from _in_time_order(numpy_rng(own, _RNG_PATH), visits, times, timelines.weights, dealt)


def _first_groups(rng: np.random.Generator, timelines: Timelines, copy: Copy) -> _Groups:
    edges, lenders = _with_lenders(rng, timelines, collect(copy.chunks), copy.steered)
    return _Groups(edges, copy.place(edges), lenders)


def _further_groups(
    rng: np.random.Generator, timelines: Timelines, copy: Copy, first: _Groups, stays: Bool[np.ndarray, " num_groups"]
) -> _Groups:
    """Those that stay come first, and keep their members, also in other copies."""
    if timelines.presence:
        stays = stays & ~are_apart(first.edges, timelines.presence.days_there())
    lead, fresh = _with_steered(timelines.guide.lead, copy.steered) if timelines.guide else None, collect(copy.chunks)
    leaving, coming = replacements(rng, first.edges, stays, fresh, functools.partial(variety, value=lead))
    kept = np.delete(np.arange(len(stays)), leaving)
    edges, earlier = collect([first.edges.take(kept), fresh.take(coming)]), first.lenders[np.append(kept, leaving)]
    edges, lenders = _with_lenders(rng, timelines, edges, copy.steered, earlier, len(kept))
    if lead is not None and timelines.returning is not None:
        peers = np.unique(composition(edges, lead), return_inverse=True)[1]
        lenders = toward_returning(
            rng, float(timelines.returning), first.edges, edges, peers, lenders, timelines.amounts
        )
    placed = collect([first.placed.take(kept), copy.place(edges.slice(len(kept), edges.num_edges))])
    return _Groups(edges, placed, lenders)


def _with_lenders(
    rng: np.random.Generator,
    timelines: Timelines,
    edges: Edges,
    steered: Steered | None,
    earlier: Int[np.ndarray, " num_groups"] | None = None,
    num_fixed: int = 0,
) -> tuple[Edges, Int[np.ndarray, " num_groups"]]:
    """The groups with their partners mended, and the timeline of each."""
    if guide := timelines.guide:
        days = timelines.presence.days_there() if timelines.presence else np.ones(len(guide.kind), np.uint64)
        kind = _with_steered(guide.kind, steered)
        edges = with_habits(rng, edges, kind, guide.habits, int(guide.largest_tied), days, num_fixed)
    cuts = [0, edges.num_edges] if guide else cuts_of(edges)  # without a guide, a timeline depends on no other group
    lenders = (
        deal(rng, timelines, edges.slice(start, stop), steered, None if earlier is None else earlier[start:stop])
        for start, stop in itertools.pairwise(cuts)
    )
    return edges, np.concatenate(list(lenders), dtype=np.int32)


def _with_steered(value: Int[np.ndarray, " num_nodes"], steered: Steered | None) -> Int[np.ndarray, " num_nodes"]:
    return value if steered is None else np.unique(value.astype(np.int64) << 32 | steered.level, return_inverse=True)[1]


def _with_visits(rng: np.random.Generator, timelines: Timelines, visits: Visits, groups: _Groups) -> _Dealt:
    counts = np.bincount(visits.timeline)
    group = np.repeat(np.arange(len(groups.lenders)), counts[groups.lenders])
    visit = spans(offsets_of(counts)[groups.lenders], counts[groups.lenders])
    if timelines.presence and timelines.guide:
        may_be_own = timelines.guide.matching_seals(groups.edges)
        visit = on_days_present(rng, timelines.presence, visits, groups.edges, group, visit, may_be_own)
    return _Dealt(groups.placed, group, visit, visits.offsets[visit + 1] - visits.offsets[visit])


def _up_to(rng: np.random.Generator, draws: Iterator[Iterable[_Dealt]], num_events: int) -> Iterator[_Dealt]:
    """As many draws as give the events. The last keeps some of its groups, and in each period the same ones first."""
    salt = rng.integers(2**63, dtype=np.uint64) | np.uint64(1)
    while num_events:
        parts = list(next(draws))
        order = np.argsort(
            np.concatenate([(own.edges.fingerprints() * salt)[own.group] for own in parts]), kind="stable"
        )
        lengths = np.concatenate([own.lengths for own in parts])
        lengths[order] = np.diff(np.minimum(offsets_of(lengths[order]), num_events))
        num_events -= int(lengths.sum())
        for own, kept in zip(parts, np.split(lengths, np.cumsum([len(own.group) for own in parts])), strict=False):
            yield own._replace(lengths=kept)


def _in_time_order(
    rng: np.random.Generator, visits: Visits, times: Times | None, weights: Weights | None, dealt: Iterable[_Dealt]
) -> Iterator[Events]:
    """Sorts the borrowed events by the place of the real one. Without times their order is random."""
    order = rng.permutation(visits.offsets[-1])
    if times is not None:
        order = order[np.argsort(times[order], kind="stable")]
    place, runs, num_groups = np.argsort(order), Runs(np.int32, np.int64), 0

    def noted(some: _Dealt) -> Edges:
        nonlocal num_groups
        runs.add(
            place[spans(visits.offsets[some.visit], some.lengths)], num_groups + np.repeat(some.group, some.lengths)
        )
        num_groups += some.edges.num_edges
        return some.edges

    edges = collect(map(noted, dealt))
    for places, groups in runs.in_ranges():
        for start in range(0, max(len(places), 1), _CHUNK_EVENTS):  # an empty share has times too
            rows = slice(start, start + _CHUNK_EVENTS)
            marks = (None if own is None else own[order[places[rows]]] for own in (times, weights))
            yield Events(edges.take(groups[rows]), *marks)
            let_go(*edges)
