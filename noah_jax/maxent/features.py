"""φ, which describes the attributes in a hyperedge. Its parts are written once, for NumPy and for JAX.

With c of its z members holding a single attribute, m = c / z, and m̄ the share among all nodes, φ has these parts.
Each is taken less what chance gives, and times a weight.

    who        m
    together   the mean over pairs of members of (x − m̄)(x' − m̄)
    none       whether c = 0, from three members on
    all        whether c = z, from four members on
    shared     for each pool, how many of its attributes a pair of members shares on average
    across     (m − m̄)_i (m − m̄)_j for single attributes i < j

The first four fix how often each c occurs, for sizes up to four. All but the last are summed apart for each *bucket* of
sizes. So a vector of sums, and θ too, has one stretch for each bucket and then one for the last part.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from jaxtyping import Float, Int

from noah_jax.base.numerics import TINY
from noah_jax.maxent.design import AnyArray, Design
from noah_jax.maxent.traits import Tally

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
    stretches = [(in_bucket(design, sizes) @ values[:width].T).ravel(), values[width:].sum(1)]
    return np.concatenate(stretches)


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
