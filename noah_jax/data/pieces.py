"""Work on more hyperedges than fit in memory: passes in pieces, overall counts, and an external sort."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Int
from numpy.typing import DTypeLike

from noah_jax.compute.lengths import lengthened, next_multiple
from noah_jax.compute.processes import ALONE, Processes
from noah_jax.compute.scratch import Spool, let_go
from noah_jax.compute.threads import in_order
from noah_jax.data.ragged import Edges, spans

# ----------------------------------------
# A *piece* is as many hyperedges as are worked on at once. All else stays in mapped files.


PreparedT = TypeVar("PreparedT")
ResultT = TypeVar("ResultT")

# The arrays of a piece then take some tens of MB.
PIECE_MEMBERSHIPS = 2**21


def collect(chunks: Iterable[Edges]) -> Edges:
    """`Edges.concatenate` for a stream of any length."""
    offsets, members = Spool(np.int64), Spool(np.int32)
    offsets.append([0])
    for chunk in chunks:
        offsets.append(chunk.offsets[1:] + members.length)
        members.append(chunk.members)
    return Edges(offsets.finish(), members.finish())


def cuts_of(edges: Edges, length: int | None = None, rows: range | None = None) -> list[int]:
    """Where the pieces of about so many memberships begin, and where the last one ends. There is at least one."""
    length, rows = length or PIECE_MEMBERSHIPS, range(edges.num_edges) if rows is None else rows
    first, last = edges.offsets[rows.start], edges.offsets[rows.stop]
    inner = np.searchsorted(edges.offsets, np.arange(first + length, last, length))
    return [rows.start, *np.unique(inner[inner < rows.stop]).tolist(), rows.stop]


def pieces(edges: Edges, length: int | None = None) -> Iterator[Edges]:
    return pieces_in(edges, range(edges.num_edges), length)


def pieces_in(edges: Edges, rows: range, length: int | None = None) -> Iterator[Edges]:
    """Some consecutive hyperedges, piece by piece."""
    for start, stop in itertools.pairwise(cuts_of(edges, length, rows)):
        yield edges.slice(start, stop)
        let_go(*edges)


def map_pieces(work: Callable[[Edges], ResultT], edges: Edges) -> Iterator[ResultT]:
    return Passes(edges, lambda piece: piece).map(work)


def take_ascending(edges: Edges, rows: Int[np.ndarray, " num_taken"]) -> Edges:
    """`Edges.take`, with the pages of one piece mapped at a time."""

    def of_piece(some: Int[np.ndarray, " count"]) -> Edges:
        taken = edges.take(some)
        let_go(*edges)
        return taken

    return collect(in_order(of_piece, np.split(rows, np.searchsorted(rows, cuts_of(edges)[1:-1]))))


class Passes(Generic[PreparedT]):
    """Goes through some hyperedges again and again, with each piece in a prepared form. A lone piece is prepared once.

    Results come in the order of the pieces, so that no sum depends on the threads. ``prepare`` also gets the piece's
    part of each array ``by_edge``.
    """

    def __init__(
        self, edges: Edges, prepare: Callable[..., PreparedT], processes: Processes = ALONE, *by_edge: np.ndarray
    ) -> None:
        self._edges, self._prepare, self.processes, cuts = edges, prepare, processes, cuts_of(edges)
        self.num_pieces, self._by_edge = len(cuts) - 1, [np.split(array, cuts[1:-1]) for array in by_edge]
        self._kept = [prepare(edges, *by_edge)] if self.num_pieces == 1 else []

    def map(self, work: Callable[..., ResultT], *beside: Iterable[Any]) -> Iterator[ResultT]:
        """Each of ``beside`` has a further argument for each piece."""
        if self._kept:
            return map(work, self._kept, *beside)
        tasks = zip(zip(pieces(self._edges), *self._by_edge, strict=True), *beside, strict=True)
        return in_order(lambda task: work(self._prepare(*task[0]), *task[1:]), tasks)

    def sum(self, work: Callable[..., Iterable[Any]], *beside: Iterable[Any]) -> list[np.ndarray]:
        """Adds up each of the work's results, over all pieces of all processes."""
        results = self.map(work, *beside)
        totals = list(next(results))
        for result in results:
            for index, term in enumerate(result):
                totals[index] += term
        return list(map(self.processes.sum, totals))


# ----------------------------------------
# The counts of a whole hypergraph, which every process knows.


# From here on, work that would hold several copies of the memberships streams them instead.
_LARGE_MEMBERSHIPS = 2**23


def is_large(num_memberships: int) -> bool:
    return num_memberships > _LARGE_MEMBERSHIPS


class OverallCounts(NamedTuple):
    degrees: Int[np.ndarray, " num_nodes"]
    of_size: Int[np.ndarray, " largest_size+1"]  # how many hyperedges have each size

    @property
    def num_edges(self) -> int:
        return int(self.of_size.sum())

    @property
    def num_memberships(self) -> int:
        return int(self.of_size @ np.arange(len(self.of_size)))

    @property
    def largest_size(self) -> int:
        return len(self.of_size) - 1

    @property
    def mean_size(self) -> float:
        return self.num_memberships / max(self.num_edges, 1)

    @property
    def is_large(self) -> bool:
        return is_large(self.num_memberships)

    def count_of_size(self, size: int) -> int:
        return int(self.of_size[size : size + 1].sum())


def count_overall(edges: Edges, num_nodes: int, processes: Processes) -> OverallCounts:
    degrees, of_size = np.zeros(num_nodes, np.int64), np.zeros(1, np.int64)
    for piece in pieces(edges):
        degrees += np.bincount(piece.members, minlength=num_nodes)
        counts = np.bincount(piece.sizes, minlength=len(of_size))
        of_size = counts + lengthened(of_size, len(counts))
    return OverallCounts(processes.sum(degrees), processes.sum(lengthened(of_size, int(processes.max(len(of_size))))))


def largest_size(edges: Edges) -> int:
    return max(int(piece.sizes.max(initial=0)) for piece in pieces(edges))


# ----------------------------------------
# An external sort: rows are written as sorted *runs*, and come back one range of keys at a time.
#
# The ranges are chosen from evenly spaced keys of every run, as in sorting by regular sampling (Shi and Schaeffer,
# 1992).


# A range has about the first number of rows, which is judged from one key in every so many.
_ROWS_PER_RANGE, _ROWS_PER_MARK = 2**21, 2**10


class Runs:
    """Rows of some columns, of which the first is the key."""

    def __init__(self, *dtypes: DTypeLike) -> None:
        self._spools = list(map(Spool, dtypes))
        self._starts, self._marks = [0], [np.zeros(0, dtypes[0])]

    def add(self, *columns: np.ndarray) -> None:
        ordered = _by_key(list(columns))
        for spool, column in zip(self._spools, ordered, strict=True):
            spool.append(column)
        self._starts.append(self._spools[0].length)
        self._marks.append(ordered[0][::_ROWS_PER_MARK].copy())

    def in_ranges(self, processes: Processes = ALONE) -> Iterator[list[np.ndarray]]:
        """The columns, sorted by key. Equal keys stay together, and the processes take the ranges in turn."""
        columns, step = [spool.finish() for spool in self._spools], _ROWS_PER_RANGE // _ROWS_PER_MARK
        bounds = np.unique(np.sort(processes.concatenate(np.concatenate(self._marks)))[step::step])
        num_ranges = next_multiple(len(bounds) + 1, processes.size)  # empty ones fill up the last turn
        cuts = np.zeros((num_ranges + 1, len(self._starts) - 1), np.int64)
        for run, (start, stop) in enumerate(itertools.pairwise(self._starts)):
            cuts[0, run], cuts[1:, run] = start, stop
            cuts[1 : len(bounds) + 1, run] = start + np.searchsorted(columns[0][start:stop], bounds)
            let_go(columns[0])
        for first in range(0, num_ranges, processes.size):
            turn = itertools.pairwise(cuts[first : first + processes.size + 1])
            rows = [spans(starts, stops - starts) for starts, stops in turn]
            found = [processes.deal([column[some] for some in rows]) for column in columns]
            let_go(*columns)
            yield _by_key(found)


def _by_key(columns: list[np.ndarray]) -> list[np.ndarray]:
    order = np.argsort(columns[0], kind="stable")  # which is quick on keys that come in sorted runs
    return [column[order] for column in columns]
