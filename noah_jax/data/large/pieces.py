"""A *piece* is as many hyperedges as are worked on at once. All else stays in mapped files."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Generic, TypeVar

import numpy as np
from jaxtyping import Int

from noah_jax.base.scratch import Spool, let_go
from noah_jax.base.team import ALONE, Team
from noah_jax.base.threads import in_order
from noah_jax.data.ragged import Edges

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
    return stretch(edges, range(edges.num_edges), length)


def stretch(edges: Edges, rows: range, length: int | None = None) -> Iterator[Edges]:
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

    return Edges.concatenate(in_order(of_piece, np.split(rows, np.searchsorted(rows, cuts_of(edges)[1:-1]))))


class Passes(Generic[PreparedT]):
    """Goes through some hyperedges again and again, with each piece in a prepared form. A lone piece is prepared once.

    Results come in the order of the pieces, so that no sum depends on the threads.
    """

    def __init__(self, edges: Edges, prepare: Callable[[Edges], PreparedT], team: Team = ALONE) -> None:
        self._edges, self._prepare, self.team = edges, prepare, team
        self.num_pieces = len(cuts_of(edges)) - 1
        self._kept = [prepare(edges)] if self.num_pieces == 1 else []

    def map(self, work: Callable[..., ResultT], *beside: Iterable[Any]) -> Iterator[ResultT]:
        """Each of ``beside`` has a further argument for each piece."""
        if self._kept:
            return map(work, self._kept, *beside)
        tasks = zip(pieces(self._edges), *beside, strict=True)
        return in_order(lambda task: work(self._prepare(task[0]), *task[1:]), tasks)

    def sum(self, work: Callable[..., Iterable[Any]], *beside: Iterable[Any]) -> list[np.ndarray]:
        """Adds up each of the work's results, over all pieces of all processes."""
        results = self.map(work, *beside)
        totals = list(next(results))
        for result in results:
            for index, term in enumerate(result):
                totals[index] += term
        return list(map(self.team.sum, totals))
