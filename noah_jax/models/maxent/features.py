"""φ, which describes the attributes in a hyperedge, and its sums over all hyperedges."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.sparse import csr_array

from noah_jax.compute.numerics import TINY
from noah_jax.data.hypergraph import Hypergraph, edge_by_node
from noah_jax.data.ragged import Edges
from noah_jax.data.sources import source_columns

# ----------------------------------------
# What the model sees of the node table, and what it counts of that in a hyperedge.


# A node's single attributes are the bits of one word.
MOST_SINGLES = 32
# A wider table keeps fewer, since most of what it has to say is in its pools.
SINGLES_OF_WIDE_TABLE = 16
# And none that is rarer than this: the chain is slow to bring the few holders of one given attribute together.
LEAST_SHARE = 0.03
# Each pool is a part of the compiled chain.
_MOST_POOLS = 6


class Traits(NamedTuple):
    """A *single* attribute has statistics of its own. Those of a *pool* have one together: how many a pair shares."""

    singles: Int[np.ndarray, " num_singles"]
    pools: Bool[np.ndarray, "num_pools num_attributes"]


class Tally(NamedTuple):
    """All that φ needs to know of some hyperedges besides their sizes, in NumPy or in JAX."""

    holders: Float[np.ndarray, "num_singles num_edges"]  # the members that have each single attribute
    shared: Float[np.ndarray, "num_pools num_edges"]  # the attributes of each pool that pairs of members share


def no_traits(nodes: Hypergraph) -> Traits:
    return Traits(np.zeros(0, np.int32), np.zeros((0, nodes.num_attributes), bool))


def choose_traits(nodes: Hypergraph) -> Traits:
    """From the node table alone."""
    share = nodes.attributes.mean(0)
    singles = choose_singles(evenness := np.minimum(share, 1 - share))
    return Traits(singles, _pools(nodes, (evenness > 0) & ~np.isin(np.arange(nodes.num_attributes), singles)))


def choose_singles(evenness: Float[np.ndarray, " num_attributes"]) -> Int[np.ndarray, " num_singles"]:
    """Where not all can be single, those are that split the nodes most evenly."""
    order = np.argsort(-evenness, kind="stable")[: np.count_nonzero(evenness > 0)]
    count = MOST_SINGLES if len(order) <= MOST_SINGLES else min(SINGLES_OF_WIDE_TABLE, (evenness >= LEAST_SHARE).sum())
    return np.sort(order[:count]).astype(np.int32)


def _pools(nodes: Hypergraph, is_pooled: Bool[np.ndarray, " num_attributes"]) -> Bool[np.ndarray, "num_pools _"]:
    """The widest columns get a pool each, and all others share one."""
    pool = np.zeros(nodes.num_attributes, int)
    if is_pooled.any():
        spans = (source.attributes for source in source_columns(nodes))
        wide = [span for span in spans if span.stop - span.start > 1 and is_pooled[span].any()]
        for index, span in enumerate(sorted(wide, key=lambda span: -is_pooled[span].sum())[: _MOST_POOLS - 1], 1):
            pool[span] = index
    return (np.unique(pool[is_pooled])[:, None] == pool[None]) & is_pooled[None]


class Counter:
    """Tallies hyperedges on the host, in exact arithmetic."""

    def __init__(self, nodes: Hypergraph, traits: Traits) -> None:
        self.singles = csr_array(nodes.attributes[:, traits.singles], dtype=np.int8)
        self.pools = [csr_array(nodes.attributes[:, pool], dtype=np.int8) for pool in traits.pools]

    def __call__(self, edges: Edges) -> Tally:
        incidence = edge_by_node(edges, self.singles.shape[0], np.int64)
        shared = np.zeros((len(self.pools), edges.num_edges))
        for index, pool in enumerate(self.pools):
            holders = incidence @ pool
            shared[index] = ((holders * holders).sum(1) - holders.sum(1)) // 2  # c holders make c (c − 1) / 2 pairs
        return Tally((incidence @ self.singles).toarray().T.astype(float), shared)


# ----------------------------------------
# The constants of φ. They follow from the node table, the sizes and the noise.


AnyArray = Any  # NumPy's or JAX's

# Tuned on the paper's five datasets with few attributes. A part with more weight drowns less in noise, and leaves less
# of φ's length for the others. None and all are rare, so they say little under noise.
_SINGLE_WEIGHTS = {"who": 1.2, "together": 2.0, "none": 0.3, "all": 0.3}
_SHARED_WEIGHT, _ACROSS_WEIGHT = 1.5, 1.0
_BUCKET_ENDS, _LARGEST_OWN_BUCKET = (1, 2, 3, 4, 8, 16, 32, 64, 128, 256, 512), 4
# A bucket has at least so many hyperedges for each unit of noise, or its sums would be noise alone.
_LEAST_IN_BUCKET = 15
# A bucket of several sizes has at least so many in any case: the chain cannot remake a few large hyperedges one by one.
_LEAST_IN_WIDE_BUCKET = 20
# A small radius keeps the noise small, but hides how pure the purest hyperedges are. So it starts to grow at so many
# hyperedges for each unit of noise, as far as the last number, which hardly any φ reaches.
_LEAST_RADIUS, _EDGES_AT_LEAST_RADIUS, _MOST_RADIUS = 1.0, 3000, 4.0


class Design(NamedTuple):
    """The constants of φ."""

    means: Float[AnyArray, " num_singles"]  # m̄
    shared_by_chance: Float[AnyArray, " num_pools"]
    single_weights: Float[AnyArray, " 4"]
    pool_weights: Float[AnyArray, " num_pools"]
    across_weight: Float[AnyArray, ""]
    radius: Float[AnyArray, ""]  # φ is clipped to this length
    bucket_ends: Int[AnyArray, " num_buckets-1"]  # the largest size in each bucket but the last


def make_design(nodes: Hypergraph, traits: Traits, sizes: Int[np.ndarray, " num_edges"], noise: float = 0) -> Design:
    """For sums that will get so much noise for each unit of the radius.

    The weights allow for the table's spread, so that φ is about as long on any table.
    """
    growth = np.sqrt(len(sizes) / noise / _EDGES_AT_LEAST_RADIUS) if noise else np.inf
    share = nodes.attributes.mean(0)
    variance = share * (1 - share)
    spread = np.sqrt(variance[traits.singles].sum()) or 1.0
    numbers = (
        *_chances(share, traits),
        np.array(list(_SINGLE_WEIGHTS.values())) / spread,
        _SHARED_WEIGHT / np.sqrt(traits.pools @ variance),
        _ACROSS_WEIGHT / spread**2,
        np.clip(_LEAST_RADIUS * growth, _LEAST_RADIUS, _MOST_RADIUS),
    )
    bucket_ends = _bucket_ends(sizes, max(_LEAST_IN_BUCKET * noise, 1))
    return Design._make([*(np.asarray(one, np.float32) for one in numbers), bucket_ends])


def centred_on(design: Design, nodes: Hypergraph, traits: Traits) -> Design:
    """With what chance gives among other nodes."""
    means, shared_by_chance = _chances(nodes.attributes.mean(0), traits)
    return design._replace(means=means.astype(np.float32), shared_by_chance=shared_by_chance.astype(np.float32))


def _chances(share: Float[np.ndarray, " num_attributes"], traits: Traits) -> tuple[np.ndarray, np.ndarray]:
    return share[traits.singles], traits.pools @ share**2


def _bucket_ends(sizes: Int[np.ndarray, " num_edges"], least: float) -> Int[np.ndarray, " num_buckets-1"]:
    """The ends of buckets that each hold at least so many hyperedges."""
    ends, num_before = [], 0
    for end in _BUCKET_ENDS:
        num_up_to_end = int((sizes <= end).sum())
        wanted = least if end <= _LARGEST_OWN_BUCKET else max(least, _LEAST_IN_WIDE_BUCKET)
        if min(num_up_to_end - num_before, len(sizes) - num_up_to_end) >= wanted:
            ends.append(end)
            num_before = num_up_to_end
    return np.array(ends, np.int32)


# ----------------------------------------
# φ, which describes the attributes in a hyperedge. Its parts are written once, for NumPy and for JAX.
#
# With c of its z members holding a single attribute, m = c / z, and m̄ the share among all nodes, φ has these parts.
# Each is taken less what chance gives, and times a weight.
#
#     who        m
#     together   the mean over pairs of members of (x − m̄)(x' − m̄)
#     none       whether c = 0, from three members on
#     all        whether c = z, from four members on
#     shared     for each pool, how many of its attributes a pair of members shares on average
#     across     (m − m̄)_i (m − m̄)_j for single attributes i < j
#
# The first four fix how often each c occurs, for sizes up to four. All but the last are summed apart for each
# *bucket* of sizes. So a vector of sums, and θ too, has one segment for each bucket and then one for the last part.


NUM_SINGLE_PARTS = 4


def by_bucket(design: Design, tally: Tally, sizes: Float[AnyArray, " num_edges"]) -> list[AnyArray]:
    """The first five parts, before chance is taken off and before they are weighed."""
    holders, means = tally.holders, design.means[:, None]
    z = sizes.clip(1)[None]
    per_member, per_pair = 1 / z, 2 / (z * (z - 1)).clip(2)
    share = holders * per_member
    together = holders * (holders - 1) / 2 * per_pair - 2 * share * means
    return [share, together, holders == 0, holders == z, tally.shared * per_pair]


def by_chance(design: Design, sizes: Float[AnyArray, " num_edges"]) -> list[AnyArray]:
    """The mean of `by_bucket` if the members are drawn independently."""
    means, z = design.means[:, None], sizes[None]
    return [means, -(means**2), _power(1 - means, z), _power(means, z), design.shared_by_chance[:, None]]


def _power(chance: AnyArray, exponent: AnyArray) -> AnyArray:
    """Far quicker than ``**``."""
    numpy = exponent.__array_namespace__()
    return numpy.exp(numpy.log(chance.clip(TINY)) * exponent)


def weights(design: Design, sizes: Float[AnyArray, " num_edges"]) -> list[AnyArray]:
    """Of all six parts. A part has none at sizes where the earlier ones already say all."""
    z = sizes[None]
    who, together, none, every = design.single_weights
    of_singles = [who * (z > 0), together * (z > 1), none * (z > 2), every * (z > 3)]
    return [*of_singles, design.pool_weights[:, None] * (z > 1), design.across_weight * (z > 0)]


def deviations(design: Design, tally: Tally, sizes: Float[AnyArray, " num_edges"]) -> AnyArray:
    """m − m̄."""
    return tally.holders * (1 / sizes.clip(1))[None] - design.means[:, None]


def features(
    design: Design, tally: Tally, sizes: Float[np.ndarray, " num_edges"]
) -> Float[np.ndarray, "length num_edges"]:
    """φ itself, on the host."""
    seen, chance = by_bucket(design, tally, sizes), by_chance(design, sizes)
    deviation = deviations(design, tally, sizes)
    first, second = np.triu_indices(len(deviation), 1)
    parts = [*(part - mean for part, mean in zip(seen, chance, strict=True)), deviation[first] * deviation[second]]
    weighed = [part * weight for part, weight in zip(parts, weights(design, sizes), strict=True)]
    return np.concatenate(weighed)


def clipped(design: Design, phi: Float[np.ndarray, "length num_edges"]) -> Float[np.ndarray, "length num_edges"]:
    """Shortens each hyperedge's vector to a length of at most the radius."""
    return phi * (design.radius / ((phi * phi).sum(0) ** 0.5).clip(design.radius))[None]


def in_bucket(design: Design, sizes: Float[AnyArray, " num_edges"]) -> Float[AnyArray, "num_buckets num_edges"]:
    """1 in each hyperedge's bucket, and 0 in the others."""
    bucket = (sizes[None] > design.bucket_ends[:, None]).sum(0)
    return (bucket[None] == np.arange(len(design.bucket_ends) + 1)[:, None]).astype(sizes.dtype)


def summed(
    design: Design, values: Float[np.ndarray, "length num_edges"], sizes: Float[np.ndarray, " num_edges"]
) -> Float[np.ndarray, " num_sums"]:
    """Adds φ over the hyperedges. Each one adds its vector at the places of its bucket."""
    width = bucket_width(design)
    segments = [(in_bucket(design, sizes) @ values[:width].T).ravel(), values[width:].sum(1)]
    return np.concatenate(segments)


def edges_in_sums(design: Design, sizes: Int[AnyArray, " num_edges"]) -> Int[AnyArray, " num_sums"]:
    """How many hyperedges add to each sum."""
    numpy, counts = sizes.__array_namespace__(), (in_bucket(design, sizes) * (sizes > 0)[None]).sum(1)
    num_across = num_sums(design) - len(counts) * bucket_width(design)
    return numpy.concat([numpy.repeat(counts, bucket_width(design)), numpy.full(num_across, counts.sum())])


def bucket_width(design: Design) -> int:
    return NUM_SINGLE_PARTS * len(design.means) + len(design.pool_weights)


def num_sums(design: Design) -> int:
    num_singles = len(design.means)
    return (len(design.bucket_ends) + 1) * bucket_width(design) + num_singles * (num_singles - 1) // 2


def split(design: Design, vector: Float[AnyArray, " num_sums"]) -> list[AnyArray]:
    """Sums, or θ, by part. The first five have a row for each bucket."""
    shape, num_singles = (len(design.bucket_ends) + 1, bucket_width(design)), len(design.means)
    table, across = vector[: shape[0] * shape[1]].reshape(shape), vector[shape[0] * shape[1] :]
    cuts = [part * num_singles for part in range(NUM_SINGLE_PARTS + 1)]
    return [*(table[:, start:stop] for start, stop in pairwise([*cuts, None])), across]


def joined(parts: Sequence[AnyArray]) -> Float[AnyArray, " num_sums"]:
    """The reverse of `split`."""
    *by_bucket, across = parts
    concat = across.__array_namespace__().concat
    return concat([concat(by_bucket, axis=1).ravel(), across])


# ----------------------------------------
# Sums over hyperedges, to each of which one hyperedge adds a vector of length at most 1.
#
# They are counted in whole multiples of 1 / `UNIT`, so that no rounding can add to that length.


UNIT = 2**24
# φ of so many hyperedges stays in the cache.
_EDGES_AT_ONCE = 1024


def counts_in(
    values: Int[np.ndarray, " count"], bin_starts: Int[np.ndarray, " num_bins"]
) -> Int[np.ndarray, " num_bins"]:
    """A hyperedge's size, or a node's degree, adds 1 to one bin."""
    return UNIT * np.bincount(np.searchsorted(bin_starts, values, "right") - 1, minlength=len(bin_starts))


def member_weights(sizes: Int[np.ndarray, " num_edges"], usual_size: float) -> Float[np.ndarray, " num_edges"]:
    """Alike for all sizes up to the usual one, and never over 1 / √size."""
    return 1 / np.sqrt(np.maximum(sizes, usual_size))


def weighted_degrees(edges: Edges, num_nodes: int, usual_size: float) -> Int[np.ndarray, " num_nodes"]:
    """A hyperedge of size z adds at most 1 / √z to each of z nodes."""
    return edge_by_node(edges, num_nodes, np.int64).T @ _in_units(member_weights(edges.sizes, usual_size))


def feature_sums(edges: Edges, count: Counter, design: Design) -> Int[np.ndarray, " num_sums"]:
    """A hyperedge adds its clipped φ, over the radius."""
    total = np.zeros(num_sums(design), np.int64)
    for start in range(0, edges.num_edges, _EDGES_AT_ONCE):
        some = edges.slice(start, start + _EDGES_AT_ONCE)
        sizes = some.sizes.astype(float)
        phi = clipped(design, features(design, count(some), sizes)) / design.radius
        total += summed(design, _in_units(phi).astype(float), sizes).astype(np.int64)  # exact below 2⁵³
    return total


def _in_units(values: np.ndarray) -> np.ndarray:
    """Rounded toward 0, from a little less than the whole, which is room for the rounding of the values themselves."""
    return (values * (UNIT - 1)).astype(np.int64)
