"""How often and when, real against generated. All but ``distinct`` and ``reach`` are Kolmogorov–Smirnov distances."""

import datetime
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Real

from noah_jax.compute.threads import in_order
from noah_jax.data.events import as_numbers, distinct_ones, groups_in_ranges
from noah_jax.data.hypergraph import Hypergraph, events_of
from noah_jax.data.ragged import starts_of_runs
from noah_jax.timelines.infection import Curve, Trial, curves_of, trials_for

OF_COUNTS, OF_TIMES = ("repeats", "activity", "distinct"), ("durations", "pauses", "clock")
# Neither is ranked: no model may be chosen by the first, and the second is no distance.
REACH, COPIED_EVENTS = "reach", "copied_events"
TIMELINE_MEASURES = (*OF_COUNTS, *OF_TIMES, REACH, COPIED_EVENTS)
# A clock has a step if this share of the gaps between its distinct times is the shortest one.
_STEPPED = 0.25
# Times that are floats are a step apart within this share of it.
_ROUNDING = 1e-3

Values = Real[np.ndarray, " _count"]


class Rhythm(NamedTuple):
    """Of one hypergraph."""

    values: dict[str, Values]  # sorted, by the name of the measure
    curves: list[Curve]  # of an infection, for each trial

    @property
    def num_groups(self) -> int:
        return len(self.values["repeats"])


class Rhythms(NamedTuple):
    real: Rhythm
    samples: list[Rhythm]
    trials: list[Trial]
    distances: list[dict[str, float]]  # of each sample


def measure_rhythms(real: Hypergraph, samples: Sequence[Hypergraph], on_real_nodes: bool) -> Rhythms:
    """The measures of times need them on both sides, as numbers or as dates, and data that is not streamed."""
    kinds = {one.times is not None and ("M" if one.times.dtype.kind == "M" else "f") for one in (real, *samples)}
    clocks: list[Values | None] = [None] * (1 + len(samples))
    if len(kinds) == 1 and all(kinds) and not real.overall.is_large:
        dtype = np.result_type(*(np.asarray(one.times) for one in (real, *samples)))
        clocks = [as_numbers(np.asarray(one.times, dtype)) for one in (real, *samples)]
    trials, step = ([], 0.0) if clocks[0] is None else (trials_for(real), step_of(clocks[0]))

    def rhythm_of(hypergraph: Hypergraph, clock: Values | None) -> Rhythm:
        return Rhythm(_values(hypergraph, clock, step), curves_of(hypergraph, trials) if trials else [])

    ours, *others = in_order(lambda pair: rhythm_of(*pair), zip((real, *samples), clocks, strict=True))
    distances = [_distances(ours, other) for other in others]
    if clocks[0] is not None and on_real_nodes:
        known = _event_hashes(real, clocks[0])
        for row, sample, clock in zip(distances, samples, clocks[1:], strict=True):
            row[COPIED_EVENTS] = float(np.isin(_event_hashes(sample, np.asarray(clock)), known).mean())
    return Rhythms(ours, others, trials, distances)


def summarize_marks(hypergraph: Hypergraph) -> dict[str, str | float | None]:
    """The first and the last time, the clock's step if it has one, and the total weight."""
    found: dict[str, str | float | None] = {}
    if (times := hypergraph.times) is not None:
        step, ends = step_of(as_numbers(times)), (times.min(), times.max())
        if times.dtype.kind == "M":
            seconds = step * (np.array(1, times.dtype.str.replace("M", "m")) / np.timedelta64(1, "s"))
            shown: list[Any] = [*(str(end).replace("T", " ") for end in ends), str(datetime.timedelta(seconds=seconds))]
        else:
            shown = [*(end.item() for end in ends), _rounded(step)]
        found = {"first_time": shown[0], "last_time": shown[1], "time_step": shown[2] if step else None}
    return (
        found if hypergraph.weights is None else found | {"total_weight": _rounded(hypergraph.weights.sum(dtype=float))}
    )


def _rounded(value: float) -> float:
    """Without the last digits, which only rounding has set."""
    return int(value) if value % 1 == 0 else float(f"{value:.12g}")


def step_of(clock: Values) -> float:
    """0 if it has none, as the times of messages do."""
    gaps = np.diff(np.unique(clock))
    return float(gaps.min()) if len(gaps) and (gaps <= (1 + _ROUNDING) * gaps.min()).mean() >= _STEPPED else 0.0


def _values(hypergraph: Hypergraph, clock: Values | None, step: float) -> dict[str, Values]:
    events = events_of(hypergraph)
    repeats = np.concatenate([amounts.astype(np.float32) for _, amounts in groups_in_ranges(events)])
    by_piece = (
        np.bincount(piece.edges.members, piece.amounts[piece.edges.owners], hypergraph.num_nodes)
        for piece in events.in_pieces()
    )
    found: dict[str, Values] = {"repeats": repeats, "activity": sum(by_piece, np.zeros(1))}
    if clock is not None:
        gaps, one_step = _gaps(distinct_ones(events.edges)[1], clock), (1 + _ROUNDING) * step
        starts = np.flatnonzero(gaps[gaps > 0] > one_step)  # a group that is listed twice at one time counts once
        pauses = _gaps(events.edges.members, clock[events.edges.owners])
        found["durations"] = np.diff(starts, append=np.count_nonzero(gaps)) if step else np.zeros(0)
        found |= {"pauses": pauses[(pauses > one_step) & np.isfinite(pauses)], "clock": clock}
    # Sums of floats differ in their last digits with the order of the terms.
    return {name: np.sort(own.astype(np.float32) if name != "clock" else own) for name, own in found.items()}


def _gaps(subject: np.ndarray, clock: Values) -> Values:
    """Since the subject's last time, in the order of subjects and times. Infinite at its first."""
    order = np.lexsort((clock, subject))
    return np.where(starts_of_runs(subject[order]), np.inf, np.diff(clock[order], prepend=clock[order[0]]))


def _distances(real: Rhythm, sample: Rhythm) -> dict[str, float]:
    found = {name: _largest_gap(values, sample.values[name]) for name, values in real.values.items()}
    scale = float(sample.values["repeats"].sum(dtype=float) / (real.values["repeats"].sum(dtype=float) or 1))
    # A sample has more events if it is larger, and also if it has only drawn more of the long timelines.
    found["distinct"] = min(abs(sample.num_groups / real.num_groups / size - 1) for size in (1, scale or 1))
    if real.curves:
        ratios = (
            ours.infected[-1] / theirs.infected[-1] for ours, theirs in zip(sample.curves, real.curves, strict=True)
        )
        found[REACH] = float(max(abs(ratio - 1) for ratio in ratios))
    return {name: found[name] for name in TIMELINE_MEASURES if name in found}


def _largest_gap(real: Values, sample: Values) -> float:
    """Between the two cumulative distributions. NaN if there are no real values."""
    points = np.concatenate([own[starts_of_runs(own)] for own in (real, sample)])
    ours, theirs = (np.searchsorted(own, points, "right") / max(len(own), 1) for own in (sample, real))
    return float(abs(ours - theirs).max()) if len(real) else np.nan


def _event_hashes(hypergraph: Hypergraph, clock: Values) -> np.ndarray:
    """A hash of each event's members and time."""
    return events_of(hypergraph).edges.fingerprints() + clock.view(np.uint64)
