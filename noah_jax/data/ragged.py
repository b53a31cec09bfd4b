"""Rows of unequal length, stored end to end: the form in which hyperedges travel through the package."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int


class Edges(NamedTuple):
    """Hyperedge ``i`` is ``members[offsets[i]:offsets[i + 1]]``."""

    offsets: Int[np.ndarray, " num_edges+1"]
    members: Int[np.ndarray, " num_memberships"]

    @property
    def num_edges(self) -> int:
        return len(self.offsets) - 1

    @property
    def sizes(self) -> Int[np.ndarray, " num_edges"]:
        return np.diff(self.offsets)

    @property
    def owners(self) -> Int[np.ndarray, " num_memberships"]:
        """The hyperedge of each membership."""
        return np.repeat(np.arange(self.num_edges, dtype=np.int32), self.sizes)

    @staticmethod
    def from_sizes(sizes: Int[np.ndarray, " num_edges"], members: Int[np.ndarray, " num_memberships"]) -> Edges:
        return Edges(offsets_of(sizes), np.asarray(members, np.int32))

    @staticmethod
    def from_lists(rows: Collection[Collection[int]]) -> Edges:
        sizes = np.fromiter(map(len, rows), np.int64, len(rows))
        return Edges.from_sizes(sizes, np.fromiter(chain.from_iterable(rows), np.int32))

    @staticmethod
    def from_padded(members: Int[np.ndarray, "num_edges width"], sizes: Int[np.ndarray, " num_edges"]) -> Edges:
        """The first ``sizes[i]`` entries of each row, sorted."""
        width = int(sizes.max(initial=0))
        mask = np.arange(width) < sizes[:, None]
        rows = np.where(mask, members[:, :width], np.iinfo(np.int32).max)
        rows.sort(axis=1)
        return Edges.from_sizes(sizes, rows[mask])

    @staticmethod
    def from_pairs(
        owners: Int[np.ndarray, " num_pairs"], members: Int[np.ndarray, " num_pairs"], num_edges: int
    ) -> Edges:
        """Groups (hyperedge, node) pairs into sorted sets."""
        codes = owners.astype(np.int64)
        codes <<= 32
        codes |= members
        codes.sort()
        is_new = starts_of_runs(codes)
        codes = codes if is_new.all() else codes[is_new]
        offsets = np.searchsorted(codes, np.arange(num_edges + 1, dtype=np.int64) << 32)
        return Edges(offsets, codes.astype(np.int32))

    @staticmethod
    def concatenate(chunks: Iterable[Edges]) -> Edges:
        parts = [Edges.from_lists([]), *chunks]
        sizes = np.concatenate([part.sizes for part in parts])
        return Edges.from_sizes(sizes, np.concatenate([part.members for part in parts]))

    def as_sets(self) -> Edges:
        """Sorts each hyperedge and merges its repeated members."""
        ascending = np.ones(len(self.members) + 1, bool)
        ascending[1:-1] = self.members[1:] > self.members[:-1]
        ascending[self.offsets] = True
        return self if ascending.all() else Edges.from_pairs(self.owners, self.members, self.num_edges)

    def take(self, rows: Int[np.ndarray, " num_taken"]) -> Edges:
        return self.starts(rows, self.offsets[rows + 1] - self.offsets[rows])

    def every(self, first: int, step: int) -> Edges:
        return self if (first, step) == (0, 1) else self.take(np.arange(first, self.num_edges, step))

    def starts(self, rows: Int[np.ndarray, " num_taken"], sizes: Int[np.ndarray, " num_taken"]) -> Edges:
        """The first members of some rows."""
        return Edges.from_sizes(sizes, self.members[spans(self.offsets[rows], sizes)])

    def slice(self, start: int, stop: int) -> Edges:
        offsets = self.offsets[start : stop + 1]
        return Edges(offsets - offsets[0], self.members[offsets[0] : offsets[-1]])

    def keep_members(self, keep: Bool[np.ndarray, " num_memberships"]) -> Edges:
        return Edges(offsets_of(keep)[self.offsets], self.members[keep])

    def without_empty(self) -> Edges:
        return Edges(self.offsets[starts_of_runs(self.offsets)], self.members)

    def to_lists(self) -> list[list[int]]:
        members = self.members.tolist()
        return [members[start:stop] for start, stop in pairwise(self.offsets.tolist())]

    def fingerprints(self) -> Int[np.ndarray, " num_edges"]:
        """A 64-bit hash of each row as a multiset. Two given rows collide with chance 2⁻⁶⁴."""
        num_values = int(self.members.max(initial=0)) + 1
        hash_keys = np.random.default_rng(0).integers(0, 2**64, num_values, np.uint64)
        running = np.zeros(len(self.members) + 1, np.uint64)
        np.cumsum(hash_keys[self.members], out=running[1:])
        return np.diff(running[self.offsets])


def in_lengths(chunks: Iterable[Edges], length: int) -> Iterator[tuple[int, Edges]]:
    """Cuts a stream after every ``length`` hyperedges, and numbers each piece by the range that it lies in."""
    done = 0
    for chunk in chunks:
        cuts = [0, *range(length - done % length, chunk.num_edges, length), chunk.num_edges]
        yield from (((done + start) // length, chunk.slice(start, stop)) for start, stop in pairwise(cuts))
        done += chunk.num_edges


def offsets_of(sizes: np.ndarray) -> Int[np.ndarray, " num_rows+1"]:
    """Where each row starts, and where the last one ends."""
    offsets = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=offsets[1:])
    return offsets


def spans(starts: Int[np.ndarray, " num_rows"], sizes: Int[np.ndarray, " num_rows"]) -> Int[np.ndarray, " total_size"]:
    """The ranges ``start .. start + size``, end to end."""
    offsets = offsets_of(sizes)
    return np.repeat(starts - offsets[:-1], sizes) + np.arange(offsets[-1])


def starts_of_runs(ordered: np.ndarray) -> Bool[np.ndarray, " length"]:
    """Marks each value that differs from the one before it."""
    is_new = np.ones(len(ordered), bool)
    is_new[1:] = ordered[1:] != ordered[:-1]
    return is_new


def ranks_within(sets: np.ndarray, scores: np.ndarray) -> Int[np.ndarray, " length"]:
    """Each entry's place among those of its set, from 0 for the lowest score."""
    order, places = np.lexsort((scores, sets)), np.arange(len(sets))
    ranks = np.empty(len(sets), np.intp)
    ranks[order] = places - np.maximum.accumulate(places * starts_of_runs(sets[order]))
    return ranks
