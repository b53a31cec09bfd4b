"""From a generator's groups to a stream of events, in the order of their times."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Int, PRNGKeyArray

from noah_jax.compute.keys import Purpose, key_for, numpy_rng
from noah_jax.compute.scratch import let_go
from noah_jax.data.events import Events, Times, as_numbers
from noah_jax.data.pieces import collect, pieces
from noah_jax.data.ragged import Edges, offsets_of, spans
from noah_jax.timelines.dealing import Steered, deal
from noah_jax.timelines.record import Timelines
from noah_jax.timelines.ties import with_habits

_CHUNK_EVENTS = 2**17  # so that a long sample is never in memory whole
_RNG_PATH = 8  # which no other job gives to `numpy_rng`


class Copy(NamedTuple):
    """One sample of a generator. A scaled sample has several, each of which is placed on nodes of its own."""

    chunks: Iterable[Edges]
    timelines: Timelines | None  # for the nodes that the chunks are on
    steered: Steered | None = None
    place: Callable[[Edges], Edges] = lambda edges: edges


Draw = Callable[[PRNGKeyArray], Iterable[Copy]]


class _Dealt(NamedTuple):
    edges: Edges
    lenders: Int[np.ndarray, " num_groups"]
    lengths: Int[np.ndarray, " num_groups"]  # how many events of its timeline each has


def stream_events(
    key: PRNGKeyArray, timelines: Timelines | None, draw: Draw, num_events: int | None = None, periods: int = 1
) -> Iterator[Events]:
    """Each period has draws of its own, and ``num_events`` events if that is given."""
    if timelines is None:
        yield from (Events(copy.place(chunk)) for copy in draw(key) for chunk in copy.chunks)
        return
    length = period_of(timelines.times) if periods > 1 and timelines.times is not None else np.array(0)
    for period in range(periods):
        own = jax.random.fold_in(key_for(key, Purpose.FURTHER_PERIODS), period) if period else key
        for events in _in_time_order(numpy_rng(own, _RNG_PATH), timelines, _dealt(own, timelines, draw, num_events)):
            yield events if events.times is None else events._replace(times=events.times + period * length)


def _dealt(key: PRNGKeyArray, timelines: Timelines, draw: Draw, num_events: int | None) -> _Dealt:
    """One draw, or as many as give the events. Of the last one, a random choice of the groups is kept."""
    parts, missing = list[_Dealt](), num_events
    for turn in itertools.count():
        own = jax.random.fold_in(key_for(key, Purpose.FURTHER_DRAWS), turn) if turn else key
        rng = numpy_rng(own, _RNG_PATH, 0)
        whole = _joined([_dealt_copy(rng, copy.timelines or timelines, copy) for copy in draw(own)])
        if missing is None:
            return whole
        order = rng.permutation(len(whole.lengths))
        lengths = np.diff(np.minimum(offsets_of(whole.lengths[order]), missing))[np.argsort(order)]
        parts.append(whole._replace(lengths=lengths))
        if not (missing := missing - int(lengths.sum())):
            break
    return _joined(parts)


def _dealt_copy(rng: np.random.Generator, timelines: Timelines, copy: Copy) -> _Dealt:
    edges = collect(copy.chunks)
    if guide := timelines.guide:
        kind = guide.kind if copy.steered is None else guide.kind.astype(np.int64) << 32 | copy.steered.level
        edges = with_habits(rng, edges, kind, guide.habits, int(guide.largest_tied))
    together = [edges] if guide else pieces(edges)  # without a guide, a group's timeline depends on no other group
    lenders = np.concatenate([deal(rng, timelines, some, copy.steered) for some in together], dtype=np.int32)
    return _Dealt(copy.place(edges), lenders, timelines.lengths[lenders])


def _joined(parts: list[_Dealt]) -> _Dealt:
    edges, lenders, lengths = zip(*parts, strict=True)
    return _Dealt(collect(itertools.chain(*map(pieces, edges))), np.concatenate(lenders), np.concatenate(lengths))


def _in_time_order(rng: np.random.Generator, timelines: Timelines, dealt: _Dealt) -> Iterator[Events]:
    """Goes through the real events, and gives each to all who have borrowed it. Without times the order is random."""
    order = rng.permutation(timelines.offsets[-1])
    if timelines.times is not None:
        order = order[np.argsort(timelines.times[order], kind="stable")]
    timeline = np.repeat(np.arange(len(timelines.sizes)), timelines.lengths)[order]
    borrowers, counts = np.argsort(dealt.lenders, kind="stable"), np.bincount(dealt.lenders, None, len(timelines.sizes))
    starts, before = offsets_of(counts), offsets_of(counts[timeline])
    cuts = np.unique([0, *np.searchsorted(before, np.arange(0, before[-1], _CHUNK_EVENTS)), len(order)])
    for start, stop in itertools.pairwise(cuts):
        own = timeline[start:stop]
        groups, events = borrowers[spans(starts[own], counts[own])], np.repeat(order[start:stop], counts[own])
        is_kept = events - timelines.offsets[dealt.lenders[groups]] < dealt.lengths[groups]
        marks = (None if own is None else own[events[is_kept]] for own in (timelines.times, timelines.weights))
        yield Events(dealt.edges.take(groups[is_kept]), *marks)
        let_go(*dealt.edges)


# ----------------------------------------
# The length of a period.


# A day in milliseconds, seconds, minutes and hours.
_DAYS = (86_400_000, 86_400, 1440, 24)
# The times of day of all events, as points on a circle, have a mean so far from its centre if days matter.
_DAILY_RHYTHM = 0.2


def period_of(times: Times) -> np.ndarray:
    """From the first time to one step past the last, in their unit. A daily rhythm makes that whole days or weeks."""
    numbers = as_numbers(times) - as_numbers(times).min()
    span, gaps = numbers.max(), np.diff(np.unique(numbers))
    length = span + (gaps.min() if len(gaps) else 1)
    if times.dtype.kind == "M":
        day = int(np.array(1, "datetime64[D]").astype(times.dtype).view(np.int64))
    else:
        rhythmic = (
            day for day in _DAYS if 2 * day < span and abs(np.exp(2j * np.pi * numbers / day).mean()) > _DAILY_RHYTHM
        )
        day = next(rhythmic, 0)
    if 0 < day <= span:
        cycle = day * (7 if span >= 7 * day else 1)
        length = -(-length // cycle) * cycle
    return np.array(length)
