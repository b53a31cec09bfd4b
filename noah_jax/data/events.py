"""An *event* is a hyperedge as it is listed, with its time and its weight. A *group* is a distinct hyperedge."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from datetime import UTC
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, Real, Shaped
from numpy.typing import ArrayLike

from noah_jax.compute.processes import ALONE, Processes
from noah_jax.compute.scratch import Spool, let_go
from noah_jax.data.pieces import Runs, collect, cuts_of, pieces, pieces_in
from noah_jax.data.ragged import Edges, starts_of_runs
from noah_jax.errors import InputError

Times = Shaped[np.ndarray, " num_events"]  # numbers, or `np.datetime64`
Weights = Real[np.ndarray, " num_events"]


class Events(NamedTuple):
    edges: Edges
    times: Times | None = None
    weights: Weights | None = None

    @property
    def marks(self) -> dict[str, np.ndarray]:
        """Those of the two that it has, by the names of their columns."""
        return {name: own for name, own in (("time", self.times), ("weight", self.weights)) if own is not None}

    @property
    def amounts(self) -> Float[np.ndarray, " num_events"]:
        """How much each counts."""
        return np.ones(self.edges.num_edges) if self.weights is None else self.weights.astype(float)

    def take(self, rows: Int[np.ndarray, " num_taken"]) -> Events:
        return self._with(self.edges.take(rows), rows)

    def in_pieces(self, length: int | None = None) -> Iterator[Events]:
        return self.pieces_in(range(self.edges.num_edges), length)

    def pieces_in(self, rows: range, length: int | None = None) -> Iterator[Events]:
        """Some consecutive ones, piece by piece."""
        for start, piece in zip(cuts_of(self.edges, length, rows), pieces_in(self.edges, rows, length), strict=False):
            yield self._with(piece, slice(start, start + piece.num_edges))
            let_go(*self.marks.values())

    def _with(self, edges: Edges, rows: np.ndarray | slice) -> Events:
        return Events(edges, *(None if own is None else own[rows] for own in (self.times, self.weights)))


def collect_events(chunks: Iterable[Events]) -> Events:
    """`collect`, with the times and the weights."""
    spools, dtypes = dict[str, Spool](), dict[str, np.dtype]()

    def edges_of(chunk: Events) -> Edges:
        for name, own in chunk.marks.items():
            dtypes[name] = own.dtype
            spools.setdefault(name, Spool(as_numbers(own).dtype)).append(as_numbers(own))
        return chunk.edges

    edges = collect(map(edges_of, chunks))
    marks = {name: spool.finish().view(dtypes[name]) for name, spool in spools.items()}
    return Events(edges, marks.get("time"), marks.get("weight"))


def spooled(marks: np.ndarray) -> np.ndarray:
    """The same times or weights, which leave the memory if they are many."""
    (spool := Spool(as_numbers(marks).dtype)).append(as_numbers(marks))
    return spool.finish().view(marks.dtype)


class Groups(NamedTuple):
    edges: Edges  # in an order that depends on their members alone
    of_event: Int[np.ndarray, " num_events"]
    amounts: Float[np.ndarray, " num_groups"]  # the number of its events, or the sum of their weights


def groups_of(events: Events) -> Groups:
    first, of_event = distinct_ones(events.edges)
    return Groups(events.edges.take(first), of_event, np.bincount(of_event, events.amounts))


def distinct_ones(edges: Edges) -> tuple[Int[np.ndarray, " num_groups"], Int[np.ndarray, " num_events"]]:
    """The first event of each group, and the group of each event."""
    fingerprints = np.concatenate([piece.fingerprints() for piece in pieces(edges)])
    return np.unique(fingerprints, return_index=True, return_inverse=True)[1:]


def groups_in_ranges(events: Events) -> Iterator[tuple[Int[np.ndarray, " count"], Float[np.ndarray, " count"]]]:
    """The first event and the amount of each group, some at a time, so that there may be any number."""
    runs = Runs(np.uint64, np.int64, np.float64)
    for start, piece in zip(cuts_of(events.edges), events.in_pieces(), strict=False):
        keys, first, group = np.unique(piece.edges.fingerprints(), return_index=True, return_inverse=True)
        runs.add(keys, start + first, np.bincount(group, piece.amounts))
    for keys, first, amounts in runs.in_ranges():
        starts = np.flatnonzero(starts_of_runs(keys))
        yield first[starts], np.add.reduceat(amounts, starts)


def in_meetings(
    amounts: Float[np.ndarray, " num_groups"], processes: Processes = ALONE
) -> Float[np.ndarray, " num_groups"]:
    """Over their lower quartile, which stands for a single meeting. So nothing depends on the unit of the weights."""
    positive = processes.concatenate(amounts[amounts > 0])
    return amounts / np.quantile(positive, 0.25) if len(positive) else amounts


def as_numbers(times: Times) -> Real[np.ndarray, " num_events"]:
    """Dates count their own unit since 1970."""
    return times.view(np.int64) if times.dtype.kind == "M" else times


def checked_marks(name: str, values: ArrayLike, num_events: int) -> np.ndarray:
    """The ``times`` or the ``weights`` as 64-bit numbers, or as dates in the longest unit that holds them exactly."""
    array = np.asarray(values)
    if name == "times" and array.dtype.kind == "O" and all(hasattr(one, "isoformat") for one in array.flat):
        in_utc = (one.astimezone(UTC).replace(tzinfo=None) if getattr(one, "tzinfo", 0) else one for one in array.flat)
        array = np.array(list(in_utc), "datetime64[us]")
    kinds, what = ("iufM", "numbers or dates") if name == "times" else ("iuf", "numbers from 0 up")
    is_valid = array.shape == (num_events,) and array.dtype.kind in kinds and np.isfinite(array).all()
    if not is_valid or (name == "weights" and (array < 0).any()):
        raise InputError(f"the {name} must be {what}, one for each of the {num_events:,} hyperedges")
    let_go(array)
    if array.dtype.kind != "M":
        return array.astype(np.float64 if array.dtype.kind == "f" else np.int64, copy=False)
    units = (array.astype(f"datetime64[{unit}]", copy=False) for unit in ("D", "s", "ms", "us", "ns"))
    return next((dates for dates in units if (dates == array).all()), array)
