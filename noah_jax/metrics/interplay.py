"""The six measures of how structure and attributes interact. Each is built from sums over the hyperedges."""

import threading
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import binom

from noah_jax.compute.arguments import with_checked_types
from noah_jax.compute.processes import Processes
from noah_jax.compute.threads import in_order
from noah_jax.data.hypergraph import Hypergraph, bare_nodes, edge_by_node, edges_of, with_edges
from noah_jax.data.pieces import Passes, collect, pieces
from noah_jax.data.ragged import Edges
from noah_jax.data.shares import are_held_whole
from noah_jax.data.sources import source_columns
from noah_jax.metrics.distances import wasserstein
from noah_jax.metrics.gram import ByNode, Gram

Attributes = Bool[np.ndarray, "num_nodes width"]

INTERPLAY = ("T2", "T3", "T4", "HE", "HOHE", "NHS")
# These two are the paper's: the sizes of T2 to T4, and the rounds of averaging behind HOHE.
_SIZES, _PROPAGATIONS = (2, 3, 4), 10
# Attributes are measured in blocks of about so many entries, which stay in the cache. But every block costs a pass over
# the memberships, so it has at least the second number of attributes.
_BLOCK_ENTRIES, _LEAST_WIDTH = 2**17, 16
# From this many nodes or hyperedges on, values are counted in bins.
MANY_ROWS = 2**19
# More than a plot has pixels across.
_CURVE_POINTS = 300


class Profile(NamedTuple):
    """The per-attribute values behind the six distances. Each row of the last three is sorted."""

    # For size s, the ratio at [attribute, value, t − 1].
    affinity_ratios: dict[int, Float[np.ndarray, "num_attributes 2 size"]]
    entropy: Float[np.ndarray, "num_attributes num_edges"]
    higher_order_entropy: Float[np.ndarray, "num_attributes num_edges"]
    homophily: Float[np.ndarray, "num_attributes num_nodes"]

    def of_attribute(self, index: int) -> "Profile":
        """With as few of its sorted values as a plot needs."""
        own = slice(index, index + 1)
        curves = (rows[own, _evenly_spaced(rows.shape[1])] for rows in self[1:])
        return Profile({size: ratios[own] for size, ratios in self.affinity_ratios.items()}, *curves)


class Interplay(NamedTuple):
    distances: Float[np.ndarray, "num_samples 6 num_attributes"]
    curves: list[tuple[Profile, ...]]  # for each attribute: of the real data, and of the samples that were asked for


class Profiler:
    """Measures one hypergraph, a block of attributes at a time."""

    def __init__(self, hypergraph: Hypergraph, is_rough: bool = False) -> None:
        self.is_rough, self.gram = is_rough, Gram(hypergraph, is_rough)
        self.degrees, self.processes = hypergraph.overall.degrees, hypergraph.processes
        self.passes = Passes(edges_of(hypergraph), lambda piece: piece, self.processes)
        (self.companions,) = self.passes.sum(
            lambda piece: [edge_by_node(piece, len(self.degrees)).T @ (piece.sizes - 1)]
        )

    def profile(self, attributes: Attributes) -> Profile:
        values = np.ascontiguousarray(attributes, self.gram.dtype)
        entropy, higher_order = (Tally(values.shape[1], self.is_rough) for _ in range(2))
        ones_in, surroundings_in = map(self.gram.sums_by_edge, (values, self.gram.averaged(values, _PROPAGATIONS)))

        def add_up(piece: Edges) -> list[np.ndarray]:
            ones, counted = ones_in(piece), self._counted(piece)
            sizes = piece.sizes.astype(ones.dtype)[counted, None]
            entropy.add(_mixedness, ones[counted], sizes)
            higher_order.add(_mixedness, surroundings_in(piece)[counted], sizes)
            return [_with_ones(ones[piece.sizes == size], size) for size in _SIZES]

        with_ones = self.passes.sum(add_up)
        return Profile(
            {size: _affinity_ratios(counts, attributes) for size, counts in zip(_SIZES, with_ones, strict=True)},
            _entropy(entropy.sorted_rows(self.processes)),
            _entropy(higher_order.sorted_rows(self.processes)),
            self._homophily(self.gram.times(values), attributes),
        )

    def _counted(self, piece: Edges) -> np.ndarray | slice:
        """All hyperedges but the singletons whose node is in no other."""
        is_lone = piece.sizes == 1
        is_lone[is_lone] = self.degrees[piece.members[piece.offsets[:-1][is_lone]]] == 1
        return np.flatnonzero(~is_lone) if is_lone.any() else slice(None)

    def _homophily(self, ones_met: ByNode, attributes: Attributes) -> Float[np.ndarray, "width count"]:
        """The share of a node's companions, over all its hyperedges, that have its own value."""
        span, tally = self.processes.span(len(attributes)), Tally(attributes.shape[1], self.is_rough)
        nodes = span.start + np.flatnonzero(self.companions[span.start : span.stop])

        def share_alike(nodes: Int[np.ndarray, " count"]) -> np.ndarray:
            degrees, companions = self.degrees[nodes, None], self.companions[nodes, None]
            alike = np.where(attributes[nodes], ones_met[nodes] - degrees, companions - ones_met[nodes])
            return (alike / companions).clip(0, 1)

        tally.add(share_alike, nodes)
        return tally.sorted_rows(self.processes)


@with_checked_types
def interplay_profile(hypergraph: Hypergraph, attributes: Sequence[int] | None = None) -> Profile:
    """The values behind the six distances.

    Args:
        hypergraph: real or generated.
        attributes: the indices of those to measure. Default: all.

    Returns:
        ``affinity_ratios`` by size, and the sorted ``entropy``, ``higher_order_entropy`` and ``homophily``.
        Each attribute is measured among the nodes whose value is known.

    Example:
        >>> noah_jax.interplay_profile(real, [0, 1]).entropy.shape
        (2, 600)
    """
    chosen = range(hypergraph.num_attributes) if attributes is None else list(attributes)
    if not _missing_by_attribute(hypergraph):
        return Profiler(hypergraph).profile(hypergraph.attributes[:, chosen])
    parts = [(places, Profiler(one).profile(one.attributes)) for places, (one,) in _among_known([hypergraph], chosen)]
    order, profiles = np.argsort(np.concatenate([places for places, _ in parts])), [profile for _, profile in parts]
    ratios = {size: np.vstack([profile.affinity_ratios[size] for profile in profiles])[order] for size in _SIZES}
    return Profile(ratios, *(_stacked([profile[field] for profile in profiles])[order] for field in (1, 2, 3)))


def measure_interplay(real: Hypergraph, samples: Sequence[Hypergraph], curves_of: Collection[int] = ()) -> Interplay:
    """Each attribute's part of each distance. A sample may have other nodes, with the same attributes."""
    if not any(map(_missing_by_attribute, (real, *samples))):
        return _measure(real, samples, curves_of)
    distances, curves = np.zeros((len(samples), len(INTERPLAY), real.num_attributes)), dict[int, tuple[Profile, ...]]()
    for places, (target, *others) in _among_known([real, *samples], range(real.num_attributes)):
        distances[:, :, places], own_curves = _measure(target, others, curves_of)
        curves |= dict(zip(places, own_curves, strict=False))
    return Interplay(distances, [curves[place] for place in sorted(curves)])


def _measure(real: Hypergraph, samples: Sequence[Hypergraph], curves_of: Collection[int]) -> Interplay:
    hypergraphs = [real, *samples]
    rows = max(max(one.num_nodes, one.overall.num_edges) for one in hypergraphs)
    width = max(_BLOCK_ENTRIES // rows, _LEAST_WIDTH)
    profilers = [Profiler(one, rows >= MANY_ROWS) for one in hypergraphs]
    is_small = rows < MANY_ROWS and are_held_whole(hypergraphs)
    distances, curves = np.zeros((len(samples), len(INTERPLAY), real.num_attributes)), []
    for start in range(0, real.num_attributes, width):
        block = slice(start, start + width)
        tasks = zip(profilers, (one.attributes[:, block] for one in hypergraphs), strict=True)
        profiles = in_order(lambda task: Profiler.profile(*task), tasks, may_overlap=is_small)
        drawn = [target := next(profiles)]
        for index, profile in enumerate(profiles):
            distances[index, :, block] = profile_distances(target, profile)
            drawn += [profile] if index in curves_of else []
        if curves_of:
            curves += [tuple(profile.of_attribute(at) for profile in drawn) for at in range(len(target.entropy))]
    return Interplay(distances, curves)


def _missing_by_attribute(nodes: Hypergraph) -> dict[int, bytes]:
    """Which nodes lack each attribute's value, where some but not all do."""
    if not any(column.missing.any() for column in nodes.columns):
        return {}
    masks = ((column.missing, span) for column, span in source_columns(nodes))
    partial = [(missing.tobytes(), span) for missing, span in masks if missing.any() and not missing.all()]
    return {attribute: mask for mask, span in partial for attribute in range(span.start, span.stop)}


def _among_known(
    hypergraphs: Sequence[Hypergraph], attributes: Sequence[int]
) -> Iterator[tuple[list[int], list[Hypergraph]]]:
    """Places among the attributes, and the hypergraphs of those alone, without the nodes that lack their values.

    Else a missing value would count as "no", or as the lowest number.
    """
    gaps, alike = list(map(_missing_by_attribute, hypergraphs)), dict[tuple[bytes, ...], list[int]]()
    for place, attribute in enumerate(attributes):
        alike.setdefault(tuple(own.get(attribute, b"") for own in gaps), []).append(place)

    def without(missing: bytes, whole: Hypergraph, chosen: list[int]) -> Hypergraph:
        is_known = ~np.frombuffer(missing, bool) if missing else np.ones(whole.num_nodes, bool)
        kept, number = whole.attributes[:, chosen][is_known], np.cumsum(is_known, dtype=np.int32) - 1
        rest = (piece.keep_members(is_known[piece.members]).without_empty() for piece in pieces(edges_of(whole)))
        edges = collect(Edges(piece.offsets, number[piece.members]) for piece in rest)
        return with_edges(bare_nodes(range(len(kept)), kept, list(map(str, chosen))), edges, whole.processes)

    for masks, places in alike.items():
        chosen = [attributes[place] for place in places]
        yield places, [without(missing, whole, chosen) for missing, whole in zip(masks, hypergraphs, strict=True)]


def _stacked(blocks: Sequence[Any]) -> Float[np.ndarray, "num_attributes count"]:
    """Sorted rows. The shorter ones are stretched to the longest, which keeps their distribution."""
    length = max(rows.shape[1] for rows in blocks)
    filled = (rows if rows.size else np.zeros((len(rows), 1)) for rows in blocks)
    return np.vstack([rows[:, np.arange(length) * rows.shape[1] // length] for rows in filled])


def without_subject(real: Hypergraph) -> dict[str, str]:
    """The distances that have nothing to measure on this data, each with the reason."""
    if real.num_attributes == 0:
        return dict.fromkeys(INTERPLAY, "the nodes have no attributes")
    absent_sizes = [size for size in _SIZES if not real.overall.count_of_size(size)]
    reasons = {f"T{size}": f"no real hyperedge has {size} members" for size in absent_sizes}
    if real.overall.largest_size < 2:
        reasons |= dict.fromkeys(("HE", "HOHE", "NHS"), "no real hyperedge has 2 or more members")
    return reasons


def profile_distances(real: Profile, generated: Profile) -> list[np.ndarray]:
    ratio_gaps = [
        np.abs(np.log1p(real.affinity_ratios[size]) - np.log1p(generated.affinity_ratios[size])).sum((1, 2))
        for size in _SIZES
    ]
    return ratio_gaps + [wasserstein(one, other) for one, other in zip(real[1:], generated[1:], strict=True)]


def _with_ones(ones: Float[np.ndarray, "num_edges width"], size: int) -> Int[np.ndarray, "width size+1"]:
    """How many hyperedges of one size have each number of members with the attribute."""
    width = ones.shape[1]
    entries = ones.astype(np.intp) + (size + 1) * np.arange(width)[None]
    return np.bincount(entries.ravel(), minlength=(size + 1) * width).reshape(width, size + 1)


def _affinity_ratios(with_ones: Int[np.ndarray, "width size+1"], attributes: Attributes) -> np.ndarray:
    """Veldt, Benson and Kleinberg's affinity over its baseline, for the hyperedges of one size."""
    num_nodes, size = len(attributes), with_ones.shape[1] - 1
    t = np.arange(1, size + 1)[None, None]
    members = t * np.stack([with_ones[:, ::-1], with_ones], axis=1)[:, :, 1:]
    affinity = members / np.maximum(members.sum(2, keepdims=True), 1)
    ones = attributes.sum(0)
    holders = np.stack([num_nodes - ones, ones], axis=1)[:, :, None]
    ways = binom(np.maximum(holders - 1, 0), t - 1) * binom(num_nodes - holders, size - t)
    return np.divide(affinity * binom(num_nodes - 1, size - 1), ways, out=np.zeros(ways.shape), where=ways > 0)


def _mixedness(sums: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """From 0 to 1. The entropy rises with it, and nowhere more steeply, so even bins of it suit the entropy."""
    shares = sums / sizes
    return np.sqrt(2 * np.maximum(np.minimum(shares, 1 - shares), 0))


def _entropy(mixedness: np.ndarray) -> np.ndarray:
    share = mixedness * mixedness / 2
    return 0 - share * np.log(np.maximum(share, 1e-30)) - (1 - share) * np.log(1 - share)


def _evenly_spaced(count: int) -> Int[np.ndarray, " num_points"]:
    return np.linspace(0, count - 1, min(count, _CURVE_POINTS)).astype(int)


# ----------------------------------------
# The distribution of some values from 0 to 1 for each attribute, added up over pieces and processes.


Values = Float[np.ndarray, "count width"]

# A bin moves a value by at most 2⁻¹⁷, and as many quantiles move the distribution by no more than that again.
NUM_BINS = 2**16
# Values are worked through in tiles of so many rows, which fit the cache.
_TILE_ROWS = 4096


class Tally:
    """Keeps every value, or only how many fall into each bin. Several threads may add to it, in any order."""

    def __init__(self, width: int, is_binned: bool) -> None:
        self._width, self._is_binned, self._lock = width, is_binned, threading.Lock()
        self._counts = np.zeros(width * NUM_BINS * is_binned, np.int64)
        self._values: list[np.ndarray] = []

    def add(self, values_of: Callable[..., Values], *arrays: np.ndarray) -> None:
        """Adds ``values_of(*arrays)``, which is worked out for a few rows at a time."""
        count = len(arrays[0])
        tiles = [slice(start, start + _TILE_ROWS) for start in range(0, count, _TILE_ROWS)]
        by_tile = ((tile, values_of(*(array[tile] for array in arrays))) for tile in tiles)
        if not self._is_binned:
            by_attribute = np.empty((self._width, count))
            for tile, values in by_tile:
                by_attribute[:, tile] = values.T
            self._values.append(by_attribute)
            return
        bins, first_bins = np.empty((count, self._width), np.intp), NUM_BINS * np.arange(self._width)[None]
        for tile, values in by_tile:
            np.add((values * (NUM_BINS - 1) + 0.5).astype(np.int32), first_bins, out=bins[tile])
        counts = np.bincount(bins.ravel(), minlength=len(self._counts))
        with self._lock:
            self._counts += counts

    def sorted_rows(self, processes: Processes) -> Float[np.ndarray, "width count"]:
        """Each attribute's values, or its quantiles if they were binned."""
        if not self._is_binned:
            rows = np.ascontiguousarray(processes.concatenate(np.concatenate(self._values, axis=1).T).T)
            rows.sort(axis=1)
            return rows
        at_most = processes.sum(self._counts).reshape(self._width, NUM_BINS).cumsum(1)
        count = at_most[0, -1]
        ranks = (np.arange(NUM_BINS if count else 0) + 0.5) * count / NUM_BINS
        return np.array([np.searchsorted(row, ranks) for row in at_most]) / (NUM_BINS - 1)
