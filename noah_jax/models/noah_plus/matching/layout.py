"""The rules of degree matching, its scores, and the arrays that a run takes."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32

from noah_jax.affinities.terms import Term, spread
from noah_jax.compute.lengths import next_multiple, rounded_up
from noah_jax.compute.numerics import RUN_LENGTH, lookup, materialized, matmul
from noah_jax.models.noah_plus.matching.quotas import Quota, quota_of_run
from noah_jax.models.noah_plus.params import Groups, PlusParams, TermTables, exponent
from noah_jax.models.noah_plus.population import MAX_STRATA, NUM_BUCKETS, PlusPopulation
from noah_jax.models.noah_plus.sum_trees import Strata, make_strata

# ----------------------------------------
# The numbers that define degree matching. The plain process and the fast one share them.


# What is left of a spent node's weight. It lets every hyperedge reach its size, and keeps the last ones
# from being filled with whichever nodes are left over.
SPENT_SHARE = 0.01
# Where few sets are left, a repeat has to be let through in the end. Inheriting, which makes repeats, stops halfway.
MOST_REFUSALS = 12
# A lower power leaves the degrees further off. The floor bounds the draws that it can cost to find a member.
_FITNESS_POWER, _LEAST_FITNESS = 3, 1 / 64


def fitness(unspent: Float[Any, "..."], expected_uses: Float[Any, "..."]) -> Float[Array, "..."]:
    """Holds back a node that lacks the degree to be inherited as often as the members of a hyperedge will be."""
    return ((jnp.maximum(unspent, 1) / expected_uses) ** _FITNESS_POWER).clip(_LEAST_FITNESS, 1)


# ----------------------------------------
# The exponent of `params.py`, with the calibrated terms that degree matching adds to it:
#
#     − Σ_l agreement_l (x_vl − mean_G x_l)² − Σ_j tightness_j (φ_vj − mean_G φ_j)² + Σ_j activity_bj φ_vj
#     + by_band[b, the band of v's degree].
#
# The features φ of a node are its log degree, the inverse of its degree, how many attributes it has, and the ranks of
# its typed numbers. A typed column also adds its sameness times the share of G that has v's very level. The pull of the
# communities is multiplied by 1 + locality_b.
#
# Here a band of degrees is part of a node's pattern, so that the nodes of one pattern have the same features too.


OWN_FEATURES = 3  # those that every node has, with or without typed columns
# The most bands that leave the strata few enough are taken.
_BANDS = (8, 5, 3, 2, 1)
NUM_BANDS = _BANDS[0]
# The own features are scaled to about the spread of a rank, so that one step of calibration suits all.
_FEATURE_SPREAD, _LEAST_SPREAD = 0.3, 0.02
# On a CPU, a listed attribute costs as much as 12 entries of the dense product.
_MOST_LISTED_SHARE = 1 / 12
# More in one kernel would run little quicker, and compile longer.
_GATHERS_PER_PASS = 8


Scores = tuple[Float[Array, "count num_patterns"], Float[Array, "count num_communities"]]


class Calibration(NamedTuple):
    """All 0 in a model that has none."""

    agreement: Float[Array, " num_attributes"]
    tightness: Float[Array, " num_features"]
    activity: Float[Array, "num_buckets num_own_features"]
    by_band: Float[Array, "num_buckets num_bands"]
    locality: Float[Array, " num_buckets"]  # the share that is added to the pull of the communities
    least_jaccard: Float[Array, " num_buckets"]  # of the links to parents that were kept
    sameness: Float[Array, " num_typed_columns"]
    blur: Float[Array, " 1"]  # the share of the whole exponent that is given up, where it would single out real groups


class Patterns(NamedTuple):
    attributes: Float[Array, "num_patterns num_attributes"]
    features: Float[Array, "num_patterns num_features"]
    band: Int[Array, " num_patterns"]  # of degrees
    terms: tuple[Term, ...]  # with one row per pattern
    mean_attributes: Float[Array, " num_attributes"]  # of all nodes
    # Where few bits are set, as with words: which they are, padded with num_attributes.
    listed: Int[Array, "num_passes gathers_per_pass num_patterns"] | None = None

    def times(self, slopes: Float[Array, "count num_attributes"]) -> Float[Array, "count num_patterns"]:
        """slopes · each pattern's attributes."""
        if self.listed is None:
            return matmul(slopes, self.attributes.T)
        by_attribute = materialized(jnp.pad(slopes.T, ((0, 1), (0, 0))))

        def add(total: Array, some: Array) -> tuple[Array, None]:
            return sum((lookup(by_attribute, which) for which in some), total), None

        return jax.lax.scan(add, jnp.zeros((len(self.attributes), len(slopes)), slopes.dtype), self.listed)[0].T

    def added_to(
        self, sums: Float[Array, "num_rows num_attributes"], row: Array, pattern: Array, where: Bool[Array, " count"]
    ) -> Float[Array, "num_rows num_attributes"]:
        """The sums with the attributes of some patterns, each in its row."""
        if self.listed is None:
            return sums.at[row].add(where[:, None] * lookup(self.attributes, pattern))
        which = lookup(self.listed.reshape(-1, len(self.attributes)).T, pattern)
        return sums.at[jnp.where(where, row, len(sums))[:, None], which].add(1, mode="drop")


def calibrated_scores(
    params: PlusParams,
    tables: TermTables,
    calibration: Calibration,
    patterns: Patterns,
    groups: Groups,
    feature_sums: Float[Array, "count num_features"],
) -> Scores:
    """The exponent's parts that go by a node's pattern, and by its community. What all nodes share is left out."""
    slopes, by_level, by_community = exponent(params, tables, patterns.mean_attributes, groups)
    length, has_members = jnp.maximum(groups.length, 1)[:, None], (groups.length > 0)[:, None]
    # Multiplied out, each square is linear in v's value and its square, and a bit is its own square.
    slopes += has_members * calibration.agreement[None] * (2 * groups.attribute_sums / length - 1)
    tightness = has_members * calibration.tightness[None]
    activity = jnp.pad(lookup(calibration.activity, groups.bucket), ((0, 0), (0, tightness.shape[1] - OWN_FEATURES)))
    on_features = jnp.hstack(
        [2 * tightness * feature_sums / length + activity, -tightness, lookup(calibration.by_band, groups.bucket)]
    )
    by_pattern = patterns.times(slopes)
    by_pattern += matmul(
        on_features, jnp.hstack([patterns.features, patterns.features**2, jax.nn.one_hot(patterns.band, NUM_BANDS)]).T
    )
    first_column = 0
    for term, rows, counts in zip(patterns.terms, by_level, groups.level_counts, strict=True):
        sameness = calibration.sameness[first_column : first_column + len(term.columns)]
        first_column += len(term.columns)
        by_pattern += spread(rows + sameness[None, :, None] * counts / length[:, None], term.level)
    by_community *= 1 + lookup(calibration.locality, groups.bucket)[:, None]
    return (1 - calibration.blur[0]) * by_pattern, (1 - calibration.blur[0]) * by_community


def find_patterns(
    population: PlusPopulation, nodes: Int[np.ndarray, " count"]
) -> tuple[Patterns, Int[np.ndarray, " count"]]:
    """The patterns of some nodes of positive degree, and which each has. Runs on the host."""
    stratum, degrees = population.stratum[nodes], population.degrees[nodes]
    # The log degree, scaled to lie from 0 to just under 1.
    height = np.log(degrees / degrees.min()) / (np.log(degrees.max() / degrees.min()) + 1e-6)
    for num_bands in _BANDS:
        band = (height * num_bands).astype(int)
        if len(np.unique(stratum * num_bands + band)) <= MAX_STRATA:
            break
    codes, pattern = np.unique(population.stratum_pattern[stratum] * num_bands + band, return_inverse=True)
    attributes = np.asarray(population.pattern_attributes)[codes // num_bands]
    terms = tuple(term.take(codes // num_bands) for term in population.terms)

    # Means and spreads are over the memberships.
    memberships = np.bincount(pattern, degrees)
    mean_height = np.bincount(pattern, height * degrees) / memberships
    mean_inverse_degree = np.bincount(pattern, degrees.min() / degrees * degrees) / memberships
    own = np.column_stack([mean_height, mean_inverse_degree, attributes.sum(1)])
    own -= np.average(own, 0, memberships)[None]
    own *= _FEATURE_SPREAD / (np.sqrt(np.average(own**2, 0, memberships))[None] + _LEAST_SPREAD)
    ranks = [_mid_ranks(column[pattern])[column] - 0.5 for term in terms for column in term.level.T]
    features = np.column_stack([own, *ranks]).astype(np.float32)
    return Patterns._make(
        (attributes, features, (codes % num_bands).astype(np.int32), terms, population.mean_attributes, None)
    ), pattern


def _mid_ranks(values: Int[np.ndarray, " count"]) -> Float[np.ndarray, " largest+1"]:
    counts = np.bincount(values)
    return (np.cumsum(counts) - counts / 2) / counts.sum()


# ----------------------------------------
# From a fitted model to the arrays that `match_degrees` takes.


# A *batch slot* grows one hyperedge at a time, and several work side by side.
# With a slot for so many hyperedges, 6% of a run is under way at once, too little to change its statistics.
_EDGES_PER_SLOT = 16
# With fewer nodes for each slot, slots would often take one node in the same step.
_NODES_PER_SLOT = 4
# A step of four slots costs no more than a step of one. Its tables have to fit the processor's cache.
_LEAST_SLOTS, _STEP_ENTRIES = 4, 2**17
# The processor adds so many floats at once.
_VECTOR = 16
# A slot gets so many draws for each member that it wants, and one more for so many entries of its scores.
_DRAWS_PER_MEMBER, _ENTRIES_PER_DRAW = 1.5, 256
# A step has a draw for each member of a parent. A larger one gets as many only if a child shares half of it.
_LARGEST_PARENT = 4096
_NUM_HASH_KEYS = 4  # each finds one cell of the Bloom filter in `record.py`
# Fewer would save no time.
_LEAST_COMMUNITIES = 8


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Matching:
    """A pytree. Nothing in it is public. Only nodes of positive degree are here, numbered stratum by stratum."""

    nodes: Int[Array, " num_nodes"]  # their indices in the model
    pattern: Int[Array, " num_nodes"]
    community: Int[Array, " num_nodes"]
    pattern_sizes: Int[Array, " num_patterns"]
    hash_keys: UInt32[Array, "num_nodes num_hash_keys"]  # random, so that their sums are hashes of a set
    strata: Strata
    patterns: Patterns
    calibration: Calibration
    quota: Quota
    num_memberships: int = dataclasses.field(metadata={"static": True})
    max_size: int = dataclasses.field(metadata={"static": True})
    num_communities: int = dataclasses.field(metadata={"static": True})
    num_slots: int = dataclasses.field(default=1, metadata={"static": True})
    num_draws: int = dataclasses.field(default=1, metadata={"static": True})  # of a step, for all slots together

    @property
    def num_edges(self) -> int:
        return len(self.quota.shapes.sizes)

    @property
    def width(self) -> int:
        """That of the widest row which a slot computes in a step."""
        listed = 0 if self.strata.pattern is None else len(self.strata.pattern)
        return max(len(self.patterns.features), self.num_communities, listed)


def block_size(length: Int[Any, " count"]) -> Int[Any, " count"]:
    """How many members join a group at once. Smaller blocks came no closer to real data. Works on host arrays too."""
    return length.clip(1)


def num_blocks(sizes: Int[np.ndarray, " num_edges"]) -> int:
    """Of a run without families."""
    length, total = np.zeros(1, int), 0
    while num_open := int(np.count_nonzero(length < sizes)):
        length, total = length + block_size(length), total + num_open
    return total


def lay_out_matching(population: PlusPopulation, parameters: Mapping[str, np.ndarray]) -> Matching:
    """For the first run. ``parameters`` are those of a `Model`, with or without a calibration. Runs on the host."""
    nodes = np.flatnonzero(population.degrees)
    patterns, pattern = find_patterns(population, nodes)
    by_stratum = np.lexsort((pattern, parameters["communities"][nodes]))
    # A trial on a sample has fewer nodes, but its calibration has to mean the same bands and features.
    by_stratum = by_stratum[parameters["degrees"][nodes[by_stratum]] > 0]
    nodes, pattern = nodes[by_stratum].astype(np.int32), pattern[by_stratum].astype(np.int32)
    community, quota = parameters["communities"][nodes].astype(np.int32), quota_of_run(parameters, nodes, 0)
    # Round numbers let fits with other seeds, which find other communities, share a compiled program.
    patterns = _with_list(_padded(patterns))
    num_communities = rounded_up(len(population.community_sizes), _LEAST_COMMUNITIES, steps_per_doubling=2)
    arrays: dict[str, Any] = {
        "nodes": nodes,
        "pattern": pattern,
        "community": community,
        "pattern_sizes": np.bincount(pattern, minlength=len(patterns.features)).astype(np.int32),
        "hash_keys": np.random.default_rng(0).integers(2**32, size=(len(nodes), _NUM_HASH_KEYS), dtype=np.uint32),
    }
    sizes = quota.shapes.sizes  # the first run has the largest of them
    matching = Matching(
        **arrays,
        strata=make_strata(community.astype(np.int64), pattern, num_communities, len(patterns.features)),
        patterns=patterns,
        calibration=_calibration_in(parameters, patterns),
        quota=quota,
        num_memberships=int(sizes.sum()),
        max_size=int(sizes.max()),
        num_communities=num_communities,
    )
    return _with_batch(matching, sizes)


def _with_batch(matching: Matching, sizes: Int[np.ndarray, " num_edges"]) -> Matching:
    """The slots, and the draws that those want in a usual step. Neither goes by the weak links, which get cut."""
    most = min(len(sizes) // _EDGES_PER_SLOT, len(matching.nodes) // _NODES_PER_SLOT, _STEP_ENTRIES // matching.width)
    num_slots = min(max(most // _VECTOR * _VECTOR or most, _LEAST_SLOTS), len(sizes))
    per_slot = _DRAWS_PER_MEMBER * matching.num_memberships / num_blocks(sizes) + matching.width / _ENTRIES_PER_DRAW
    largest_parent = max(_LARGEST_PARENT, 2 * int(matching.quota.shapes.shared.max()))
    num_draws = max(int(num_slots * per_slot), min(matching.max_size, largest_parent))
    return dataclasses.replace(matching, num_slots=num_slots, num_draws=next_multiple(num_draws, RUN_LENGTH))


def _padded(patterns: Patterns) -> Patterns:
    """Repeats the last pattern, in places that no node has."""
    count = len(patterns.features)
    rows = np.minimum(np.arange(count + -count % RUN_LENGTH), count - 1)
    terms = tuple(term.take(rows) for term in patterns.terms)
    return Patterns(
        patterns.attributes[rows], patterns.features[rows], patterns.band[rows], terms, patterns.mean_attributes
    )


def _with_list(patterns: Patterns) -> Patterns:
    bits = np.asarray(patterns.attributes).T
    length = next_multiple(int(np.count_nonzero(bits, axis=0).max()), _GATHERS_PER_PASS)
    # The patterns of coarse strata are means, and an accelerator prefers the dense product.
    if not (
        0 < length <= _MOST_LISTED_SHARE * len(bits) and np.isin(bits, (0, 1)).all() and jax.default_backend() == "cpu"
    ):
        return patterns
    places: Any = np.sort(np.where(bits > 0, np.arange(len(bits), dtype=np.int32)[:, None], len(bits)), axis=0)
    return patterns._replace(listed=places[:length].reshape(-1, _GATHERS_PER_PASS, bits.shape[1]))


def _calibration_in(parameters: Mapping[str, np.ndarray], patterns: Patterns) -> Calibration:
    """What the model lacks is 0, as for the columns that steering adds."""
    num_features = patterns.features.shape[1]
    shapes: dict[str, Any] = {
        "agreement": len(patterns.mean_attributes),
        "tightness": num_features,
        "activity": (NUM_BUCKETS, OWN_FEATURES),
        "by_band": (NUM_BUCKETS, NUM_BANDS),
        "locality": NUM_BUCKETS,
        "least_jaccard": NUM_BUCKETS,
        "sameness": num_features - OWN_FEATURES,
        "blur": 1,
    }
    parts: dict[str, Any] = {name: np.zeros(shape, np.float32) for name, shape in shapes.items()}
    for name in parts.keys() & parameters.keys():
        parts[name][: len(parameters[name])] = parameters[name]
    return Calibration(**parts)
