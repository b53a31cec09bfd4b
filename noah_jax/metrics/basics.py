"""Plain facts on which a simulation's result rests: sizes, degrees, distinct partners, repeats and near-duplicates."""

import functools
import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from noah_jax.compute.lengths import lengthened
from noah_jax.compute.processes import ALONE, Processes
from noah_jax.data.hypergraph import Hypergraph, edge_by_node, edges_of
from noah_jax.data.pieces import OverallCounts, Runs, map_pieces
from noah_jax.data.ragged import Edges, starts_of_runs
from noah_jax.data.shares import thinned
from noah_jax.data.sources import distinct_rows
from noah_jax.metrics.distances import kolmogorov_smirnov
from noah_jax.metrics.mixing import ENOUGH_MEMBERSHIPS
from noah_jax.metrics.overlaps import largest_overlaps
from noah_jax.metrics.validation import distinct_groups

Histogram = Int[np.ndarray, " largest+1"]
# Partners are counted for as many nodes as have about so many companions in all, but for no fewer than the second.
_MOST_COMPANIONS, _LEAST_NODES = 2**21, 500
# The same bound holds for the hyperedges that are searched for near-duplicates. These give a share to 2% and to 1%.
_LEAST_EDGES, _MOST_EDGES = 500, 2000


class Basics(NamedTuple):
    sizes: Histogram
    degrees: Histogram
    partners: Histogram  # of the nodes, by how many others they ever meet
    repeats: Histogram  # of the distinct hyperedges, by how often they are listed
    near_duplicates: Histogram  # of the distinct hyperedges of three or more, by whether they have one

    @property
    def repeated_share(self) -> float:
        """Of the hyperedges, those that equal an earlier one."""
        return float(1 - self.repeats.sum() / self.sizes.sum())


BASICS = Basics._fields


def measure_basics(hypergraph: Hypergraph) -> Basics:
    overall = hypergraph.overall
    repeats = _multiplicities(edges_of(hypergraph), hypergraph.processes)
    partners, near_duplicates = (
        np.bincount(count_partners(hypergraph)),
        np.bincount(has_near_duplicate(hypergraph), None, 2),
    )
    near_duplicates[0] += not near_duplicates.any()  # where no hyperedge is large enough, none has one
    return Basics(overall.of_size, np.bincount(overall.degrees), partners, repeats, near_duplicates)


def basic_distances(real: Basics, generated: Basics) -> dict[str, float]:
    return dict(zip(BASICS, map(kolmogorov_smirnov, real, generated), strict=True))


def count_partners(hypergraph: Hypergraph) -> Int[np.ndarray, " num_counted"]:
    """Of every node, or on large data of a fixed random choice of them."""
    overall, num_nodes, processes = hypergraph.overall, hypergraph.num_nodes, hypergraph.processes
    companions = overall.of_size @ np.arange(len(overall.of_size), dtype=float) ** 2
    count = max(int(num_nodes * _MOST_COMPANIONS / companions), _LEAST_NODES)
    nodes = np.sort(np.random.default_rng(0).permutation(num_nodes)[:count])

    def met_in(piece: Edges) -> sparse.csr_array:
        incidence = edge_by_node(piece, num_nodes, bool)
        return incidence[:, nodes].T.tocsr() @ incidence

    met = functools.reduce(operator.add, map_pieces(met_in, edges_of(hypergraph))).tocoo()
    rows, others = (processes.concatenate(axis.astype(np.int32)) for axis in (met.row, met.col))
    return np.maximum(Edges.from_pairs(rows, others, len(nodes)).sizes - 1, 0)


def has_near_duplicate(hypergraph: Hypergraph) -> Bool[np.ndarray, " num_counted"]:
    """Whether another hyperedge has a Jaccard index of ½ or more with it. On large data, for a fixed random choice."""
    overall, groups = hypergraph.overall, distinct_groups(edges_of(thinned(hypergraph, ENOUGH_MEMBERSHIPS)))
    companions = np.square(overall.degrees, dtype=float).sum() / overall.num_edges
    count = int(np.clip(_MOST_COMPANIONS / companions, _LEAST_EDGES, _MOST_EDGES))
    chosen = groups.take(np.flatnonzero(groups.sizes >= LEAST_COPIED_SIZE)[:count])
    if not chosen.num_edges:
        return np.zeros(0, bool)

    def in_piece(piece: Edges) -> Bool[np.ndarray, " num_counted"]:
        return largest_overlaps(chosen, distinct_groups(piece), hypergraph.num_nodes, but_equal=True) >= 0.5

    return hypergraph.processes.sum(np.sum(list(map_pieces(in_piece, edges_of(hypergraph))), 0)) > 0


# ----------------------------------------
# How often a hyperedge comes again: in a sample, or in the data itself. Hyperedges are compared by fingerprints.


# Smaller hyperedges meet by chance.
LEAST_COPIED_SIZE = 3


def copied_by_chance(real: Hypergraph) -> float:
    """The share of copies that is left when like nodes shuffle their memberships.

    A kind of node that fills fewer than three hyperedges is pooled with other such, since it would single out a team.
    """
    edges = edges_of(thinned(real, ENOUGH_MEMBERSHIPS))
    nodes, node = np.unique(edges.members, return_inverse=True)
    kind, sizes = distinct_rows(real.attributes[nodes])[1], edges.sizes[edges.sizes >= LEAST_COPIED_SIZE]
    kind = np.where(np.bincount(kind)[kind] < 3 * sizes.sum() / max(len(sizes), 1), -1, kind)[node]
    members = np.empty_like(edges.members)
    members[np.argsort(kind)] = edges.members[np.lexsort((np.random.default_rng(0).random(len(kind)), kind))]
    return float(copied_shares(edges_of(real), [Edges(edges.offsets, members).as_sets()], real.processes)[0])


def most_copied(by_chance: float) -> float:
    """The share of copies above which a sample gives real hyperedges away.

    On real data, good samples stay under a twentieth where chance gives none, and under twice what it gives elsewhere.
    """
    return 0.1 + 3 * by_chance


def copied_shares(
    real: Edges, samples: Sequence[Edges], processes: Processes = ALONE
) -> Float[np.ndarray, " num_samples"]:
    """The share of each sample's hyperedges of three or more nodes that are hyperedges of ``real``."""
    copied, judged = np.zeros((2, 1 + len(samples)))
    for keys, counts, origin in _sorted_fingerprints([real, *samples], LEAST_COPIED_SIZE).in_ranges(processes):
        distinct = np.cumsum(starts_of_runs(keys)) - 1
        is_real = np.zeros(len(keys), bool)
        is_real[distinct[origin == 0]] = True
        copied += np.bincount(origin, counts * is_real[distinct], len(copied))
        judged += np.bincount(origin, counts, len(judged))
    return (processes.sum(copied) / np.maximum(processes.sum(judged), 1))[1:]


def count_repeats(edges: Edges) -> int:
    """How many hyperedges equal an earlier one."""
    return edges.num_edges - int(_multiplicities(edges, ALONE).sum())


def _multiplicities(edges: Edges, processes: Processes) -> Histogram:
    found = np.zeros(1, np.int64)
    for keys, counts, _ in _sorted_fingerprints([edges], 1).in_ranges(processes):
        own = np.bincount(np.bincount(np.cumsum(starts_of_runs(keys)) - 1, counts).astype(int), minlength=len(found))
        found = own + lengthened(found, len(own))
    return processes.sum(lengthened(found, int(processes.max(len(found)))))


def _sorted_fingerprints(origins: Sequence[Edges], least_size: int) -> Runs:
    """Each with how often a piece has it, and with the number of its origin."""

    def of_piece(piece: Edges) -> tuple[np.ndarray, np.ndarray]:
        return np.unique(piece.fingerprints()[piece.sizes >= least_size], return_counts=True)

    runs = Runs(np.uint64, np.int32, np.int16)
    for origin, edges in enumerate(origins):
        for keys, counts in map_pieces(of_piece, edges):
            runs.add(keys, counts, np.full(len(keys), origin))
    return runs


# ----------------------------------------
# The counts that describe a hypergraph.


class Outline(NamedTuple):
    """What a report draws of a hypergraph. Every process has it whole."""

    overall: OverallCounts
    excerpt: Hypergraph  # all hyperedges, or of large data a random few

    @property
    def is_thinned(self) -> bool:
        return self.excerpt.num_edges < self.overall.num_edges


def outline_of(hypergraph: Hypergraph) -> Outline:
    return Outline(hypergraph.overall, thinned(hypergraph, ENOUGH_MEMBERSHIPS))


def summarize_hypergraph(hypergraph: Hypergraph) -> dict[str, int]:
    overall = hypergraph.overall
    return {
        "num_nodes": hypergraph.num_nodes,
        "num_edges": overall.num_edges,
        "num_memberships": overall.num_memberships,
        "num_attributes": hypergraph.num_attributes,
        "num_isolated_nodes": int((overall.degrees == 0).sum()),
        "num_singletons": overall.count_of_size(1),
        "num_repeated_edges": count_repeats(edges_of(hypergraph)),
        "largest_edge": overall.largest_size,
    }
