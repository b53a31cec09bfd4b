"""The law of `sampler.draw` in NumPy. On the CPU it is quicker, and it compiles next to nothing.

A node is hit by a Poisson process of rate −log(1 − p) with probability exactly p, so only hits cost time.
Where patterns are many, the process runs on an upper bound for each bin of patterns, and is thinned.
"""

import collections
import dataclasses
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np
from jaxtyping import Float, Int, PRNGKeyArray
from scipy import sparse
from scipy.special import softmax

from noah_jax.base.keys import numpy_rng
from noah_jax.data.hypergraph import edge_by_node
from noah_jax.data.patterns import NodeSet
from noah_jax.data.ragged import Edges, offsets_of, spans
from noah_jax.models.noah.host_factors import Factors, HostAttachment, host_attachments
from noah_jax.models.noah.params import AnyParams, Population

MAX_UNBINNED_PATTERNS, _MAX_BINS = 4096, 256
_CHUNK_ENTRIES, _CHUNK_MEMBERSHIPS = 2**20, 2**21
_THREADS = 2
# From this probability on, a coin for each node is less work than merging repeated hits.
_LIKELY = 0.3


class Bins:
    """The nodes of a part, in bins of patterns that differ little in what attracts most."""

    def __init__(self, part: NodeSet, pilot: Factors) -> None:
        self.bits, self.levels = np.asarray(part.attributes), [np.asarray(term.level) for term in part.terms]
        self.pattern = np.zeros(int(np.max(part.nodes, initial=0)) + 1, np.int32)
        self.pattern[part.nodes] = part.pattern
        self.is_exact = len(self.bits) <= MAX_UNBINNED_PATTERNS
        self.bin = np.arange(len(self.bits)) if self.is_exact else self._split(pilot)
        self.nodes = np.asarray(part.nodes)[np.argsort(self.bin[part.pattern], kind="stable")]
        self.counts = np.bincount(self.bin[part.pattern])
        self.starts = offsets_of(self.counts)[:-1]
        self.matrix = sparse.csr_array(self.bits) if part.set_attributes is not None else self.bits
        if not self.is_exact:
            order = np.argsort(self.bin, kind="stable")
            first = offsets_of(np.bincount(self.bin))[:-1]
            self.least, self.most = (
                [extreme.reduceat(values[order], first) for values in (self.bits, *self.levels)]
                for extreme in (np.minimum, np.maximum)
            )

    def _split(self, pilot: Factors) -> Int[np.ndarray, " num_patterns"]:
        """Keeps halving the column whose range of log factors is widest."""
        columns = [*self.bits.T, *(column for level in self.levels for column in level.T)]
        spread = np.concatenate([abs(pilot.slope).mean(0), *(np.ptp(rows, axis=2).mean(0) for rows in pilot.by_level)])
        label, halvings = np.zeros(len(self.bits), np.int64), np.zeros(len(columns), int)
        while spread.max() > 0:
            index = int(spread.argmax())
            halvings[index] += 1
            parts, num_values = 2 ** halvings[index], int(columns[index].max()) + 1
            finer = np.unique(label * parts + columns[index].astype(int) * parts // num_values, return_inverse=True)[1]
            if finer.max() >= _MAX_BINS:
                break
            label, spread[index] = finer, spread[index] * 0.7 * (parts < num_values)
        return label

    def log_bounds(self, factors: Factors) -> Float[np.ndarray, "count num_bins"]:
        if self.is_exact:
            total = factors.slope @ self.matrix.T
            for rows, level in zip(factors.by_level, self.levels, strict=True):
                for column in range(level.shape[1]):
                    total += rows[:, column].take(level[:, column], axis=1)
        else:
            total = np.maximum(factors.slope, 0) @ self.most[0].T + np.minimum(factors.slope, 0) @ self.least[0].T
            for rows, least, most in zip(factors.by_level, self.least[1:], self.most[1:], strict=True):
                for column in range(least.shape[1]):
                    ends = np.column_stack([least[:, column], most[:, column] + 1])
                    ranges, which = np.unique(ends, axis=0, return_inverse=True)
                    total += np.column_stack([rows[:, column, low:high].max(1) for low, high in ranges])[:, which]
        total += factors.base[:, None]
        return np.minimum(total, 0, out=total)

    def draw(self, rng: np.random.Generator, factors: Factors, source: Int[np.ndarray, " num_edges"]) -> Edges:
        """Those who join each hyperedge, whose row of the factors is ``source``."""
        bounds, num_bins = np.exp(self.log_bounds(factors)), len(self.counts)
        is_likely = bounds > _LIKELY
        rates = np.log1p(-np.where(is_likely, 0, bounds)) * -self.counts.astype(bounds.dtype)[None]
        ends = np.append(0, np.cumsum(rates, dtype=float))
        begin, length = ends[source * num_bins], np.diff(ends[::num_bins])[source]
        edge = np.repeat(np.arange(len(source)), rng.poisson(length))
        entry = np.searchsorted(ends, begin[edge] + rng.random(len(edge)) * length[edge], "right") - 1
        hit = np.clip(entry - source[edge] * num_bins, 0, num_bins - 1)
        node = self.nodes[self.starts[hit] + (rng.random(len(hit)) * self.counts[hit]).astype(np.int64)]
        if is_likely.any():
            rows, likely = np.nonzero(is_likely[source])
            tossed = np.repeat(np.arange(len(rows)), self.counts[likely])
            joins = rng.random(len(tossed)) < bounds[source[rows], likely][tossed]
            edge = np.append(edge, rows[tossed[joins]])
            node = np.append(node, self.nodes[spans(self.starts[likely], self.counts[likely])[joins]])
        found = Edges.from_pairs(edge, node, len(source))
        if self.is_exact:
            return found
        row, pattern = source[found.owners], self.pattern[found.members]
        threshold = rng.random(len(row)) * bounds[row, self.bin[pattern]]
        pieces = np.array_split(np.arange(len(row)), len(row) * self.bits.shape[1] // _CHUNK_ENTRIES + 1)
        log_p = np.concatenate([self._log_p(factors, row[piece], pattern[piece]) for piece in pieces])
        return found.keep_members(threshold < np.exp(log_p))

    def _log_p(self, factors: Factors, row: np.ndarray, pattern: np.ndarray) -> np.ndarray:
        total = factors.base[row] + np.einsum("ij,ij->i", factors.slope[row], self.bits[pattern])
        for rows, level in zip(factors.by_level, self.levels, strict=True):
            total += rows[row[:, None], np.arange(level.shape[1])[None], level[pattern]].sum(1)
        return np.minimum(total, 0)


class HostSampler:
    """Set up once for a model. Chunk i depends on the key and on i alone."""

    def __init__(self, params: AnyParams, population: Population) -> None:
        self.core, self.fringe = population
        self.seed_ends = np.cumsum(softmax(np.asarray(params.seed_logits, float)))
        self.attachments = host_attachments(params, population)
        some = np.unique(np.asarray(self.core.pattern)[self._seeds(np.random.default_rng(0), 64)])
        pilots = [attachment.of_seeds(some) for attachment in self.attachments]
        self.bins = [Bins(part, pilot) for part, pilot in zip(population, pilots, strict=True) if len(part.nodes)]
        hits = sum(np.exp(bins.log_bounds(pilot)) @ bins.counts for bins, pilot in zip(self.bins, pilots, strict=False))
        width = max(*(len(bins.counts) for bins in self.bins), self.core.attributes.shape[1], 32)
        width += sum(term.values.size for term in self.core.terms)
        self.large_size = float(np.max(hits)) + 1  # taking the seed for the core group
        self.chunk_length = int(max(min(_CHUNK_ENTRIES // width, _CHUNK_MEMBERSHIPS // self.large_size), 8))

    def _seeds(self, rng: np.random.Generator, count: int) -> Int[np.ndarray, " count"]:
        """Places in the core. A sorted search stays in the cache."""
        values = np.sort(rng.random(count)) * self.seed_ends[-1]
        return rng.permutation(np.searchsorted(self.seed_ends[:-1], values, "right"))

    def chunks(self, key: PRNGKeyArray, num_edges: int) -> Iterator[Edges]:
        to_core, to_fringe = self.attachments
        sources = to_core.with_bits_drawn(numpy_rng(key))
        attachments = [dataclasses.replace(attachment, terms=sources) for attachment in (to_core, to_fringe)]
        firsts = range(0, num_edges, self.chunk_length)
        with ThreadPoolExecutor(_THREADS) as pool:
            under_way: collections.deque[Future[Edges]] = collections.deque()
            for index, first in enumerate(firsts):
                count = min(self.chunk_length, num_edges - first)
                under_way.append(pool.submit(self._chunk, numpy_rng(key, 1, index), count, *attachments))
                if len(under_way) > _THREADS:
                    yield under_way.popleft().result()
            yield from (future.result() for future in under_way)

    def _chunk(self, rng: np.random.Generator, count: int, to_core: HostAttachment, to_fringe: HostAttachment) -> Edges:
        place = self._seeds(rng, count)
        seeds, seed_pattern = np.asarray(self.core.nodes)[place], np.asarray(self.core.pattern)[place]
        if to_core.redraws:
            seed_bits: Any = to_core.draw_bits(rng, seed_pattern)
            joined = self.bins[0].draw(rng, to_core.of_seeds(seed_pattern, seed_bits), np.arange(count))
        else:
            patterns, source = np.unique(seed_pattern, return_inverse=True)
            joined = self.bins[0].draw(rng, to_core.of_seeds(patterns), source)
        group = _union(joined, Edges(np.arange(count + 1), seeds))
        if len(self.bins) == 1:
            return group
        patterns, member_row = np.unique(self.bins[0].pattern[group.members], return_inverse=True)
        mix = edge_by_node(Edges(group.offsets, member_row), len(patterns), np.float32)
        mix.data /= np.repeat(group.sizes, group.sizes)
        mean_bits = None
        if to_core.redraws:
            edge = group.owners
            bits = to_core.draw_bits(rng, patterns[member_row], seed_bits[edge])
            bits[group.members == seeds[edge]] = seed_bits
            mean_bits = np.add.reduceat(bits, group.offsets[:-1]) / group.sizes[:, None]
        return _union(group, self.bins[1].draw(rng, to_fringe.of_groups(patterns, mix, mean_bits), np.arange(count)))


def _union(first: Edges, second: Edges) -> Edges:
    owners, members = np.append(first.owners, second.owners), np.append(first.members, second.members)
    return Edges.from_pairs(owners, members, first.num_edges)
