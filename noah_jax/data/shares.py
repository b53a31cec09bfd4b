"""A *share* is the hyperedges that one process holds of a hypergraph. Every process of the job has to call these."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from noah_jax.compute.lengths import even_span
from noah_jax.compute.processes import ALONE, Processes
from noah_jax.data.events import Events, as_numbers, collect_events
from noah_jax.data.hypergraph import Hypergraph, edges_of, events_of, with_edges, with_events
from noah_jax.data.pieces import collect, cuts_of, pieces, pieces_in, take_ascending
from noah_jax.data.ragged import Edges


class Division(NamedTuple):
    """A sample in even parts of consecutive hyperedges. Process i of N has the parts i, i + N, i + 2N and so on."""

    num_parts: int = 1
    processes: Processes = ALONE

    def own_parts(self, num_edges: int) -> dict[int, range]:
        """The numbers of the hyperedges in each."""
        numbers = range(self.processes.place, self.num_parts, self.processes.size)
        return {part: even_span(num_edges, part, self.num_parts) for part in numbers}


UNDIVIDED = Division()


def are_held_whole(hypergraphs: Sequence[Hypergraph]) -> bool:
    """Then threads may take one each. Large data has them work on pieces instead, and exchanges go in one order."""
    return not any(one.overall.is_large or one.processes.size > 1 for one in hypergraphs)


def own_events(whole: Events, division: Division) -> Events:
    """This process's parts of a sample that it has drawn whole."""
    if division.processes.size == 1:
        return whole
    own = [*division.own_parts(whole.edges.num_edges).values(), range(0)]  # a process may have no part
    return collect_events(itertools.chain(*map(whole.pieces_in, own)))


def shared_out(hypergraph: Hypergraph, processes: Processes) -> Hypergraph:
    """This process's share of a hypergraph that all of them hold whole. A share stays as it is."""
    if hypergraph.processes == processes:
        return hypergraph
    own = processes.span(hypergraph.num_edges)
    marks = (None if whole is None else whole[own.start : own.stop] for whole in events_of(hypergraph)[1:])
    share = with_events(hypergraph, Events(collect(pieces_in(edges_of(hypergraph), own)), *marks), processes)
    return dataclasses.replace(share, notes=hypergraph.notes)


def gathered(hypergraph: Hypergraph) -> Hypergraph:
    """The whole in every process: the first one's share, then the second one's, and so on."""
    processes = hypergraph.processes
    if processes.size == 1:
        return hypergraph
    counts = processes.share(len(cuts_of(edges_of(hypergraph))) - 1)
    own, nothing = pieces(edges_of(hypergraph)), Edges.from_lists([])
    senders = (sender for sender, count in enumerate(counts) for _ in range(count))
    sent = (_joined(next(own) if sender == processes.place else nothing, processes) for sender in senders)
    edges, marks = collect(sent), events_of(hypergraph)[1:]
    return with_events(
        hypergraph, Events(edges, *(None if own is None else _joined_marks(own, processes) for own in marks))
    )


def _joined_marks(own: np.ndarray, processes: Processes) -> np.ndarray:
    """Dates travel as numbers, in the finest unit that any process has."""
    dtype = np.result_type(*processes.share(own.dtype.str))
    return processes.concatenate(as_numbers(own.astype(dtype))).view(dtype)


def dealt(for_each: Sequence[Edges], processes: Processes) -> Edges:
    """`Processes.deal` for hyperedges."""
    if processes.size == 1:
        return for_each[0]
    sizes = processes.deal([edges.sizes.astype(np.int32) for edges in for_each])
    return Edges.from_sizes(sizes, processes.deal([edges.members for edges in for_each]))


def thinned(hypergraph: Hypergraph, most_memberships: int) -> Hypergraph:
    """About so many memberships, in every process. Of more, it takes one random hyperedge in every so many."""
    stride = hypergraph.overall.num_memberships / most_memberships
    if stride <= 1:
        return gathered(hypergraph)
    starts = (np.arange(math.ceil(hypergraph.num_edges / stride) + 1) * stride).astype(np.int64)
    rows = np.random.default_rng(0).integers(starts[:-1], starts[1:])
    own = take_ascending(edges_of(hypergraph), rows[rows < hypergraph.num_edges])
    return with_edges(hypergraph, _joined(own, hypergraph.processes))


def _joined(edges: Edges, processes: Processes) -> Edges:
    """Every process's few hyperedges, in each."""
    if processes.size == 1:
        return edges
    return Edges.from_sizes(processes.concatenate(edges.sizes.astype(np.int32)), processes.concatenate(edges.members))
