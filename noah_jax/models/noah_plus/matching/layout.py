"""The rules of degree matching, its scores, and the arrays that a run takes."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt32

from noah_jax.affinities.terms import Term, spread
from noah_jax.compute.lengths import rounded_up
from noah_jax.compute.numerics import RUN_LENGTH, lookup, matmul
from noah_jax.data.ragged import offsets_of
from noah_jax.models.noah_plus.matching.sum_trees import Strata, make_strata
from noah_jax.models.noah_plus.params import Groups, PlusParams, TermTables, exponent
from noah_jax.models.noah_plus.population import MAX_STRATA, NUM_BUCKETS, PlusPopulation

# ----------------------------------------
# The numbers that define degree matching. The plain process and the fast one share them.


# What is left of a spent node's weight. It lets every hyperedge reach its size, and keeps the last ones
# from being filled with whichever nodes are left over.
SPENT_SHARE = 0.01
# Hyperedges are made in the order of uniform numbers, so that no size gets the leftovers. Those of pairs and
# singletons are this much higher, since real ones often lie within larger hyperedges.
PAIR_DELAY = 0.7
# So many members of an earlier hyperedge are tried before it counts as used up.
REUSE_TRIES = 4
# Where few sets are left, a repeat has to be let through in the end. Reuse, which makes repeats, stops halfway.
MOST_REFUSALS = 12


# ----------------------------------------
# The exponent of `params.py`, with the calibrated terms that degree matching adds to it:
#
#     − Σ_l agreement_l (x_vl − mean_G x_l)² − Σ_j tightness_j (φ_vj − mean_G φ_j)² + Σ_j activity_bj φ_vj.
#
# The features φ of a node are its log degree, the inverse of its degree, how many attributes it has, and the ranks of
# its typed numbers. A typed column also adds its sameness times the share of G that has v's very level.
#
# Here a band of degrees is part of a node's pattern, so that the nodes of one pattern have the same features too.


OWN_FEATURES = 3  # those that every node has, with or without typed columns
# The most bands that leave the strata few enough are taken.
_BANDS = (8, 5, 3, 2, 1)
# The own features are scaled to about the spread of a rank, so that one step of calibration suits all.
_FEATURE_SPREAD, _LEAST_SPREAD = 0.3, 0.02


class Calibration(NamedTuple):
    """All 0 in a model that has none."""

    agreement: Float[Array, " num_attributes"]
    tightness: Float[Array, " num_features"]
    activity: Float[Array, "num_buckets num_own_features"]
    reuse: Float[Array, " num_buckets"]  # the chance to look for the next member in an earlier hyperedge
    novelty: Float[Array, " num_buckets"]  # the chance to refuse a last member that would make a repeat
    sameness: Float[Array, " num_typed_columns"]
    blur: Float[Array, " 1"]  # the share of the whole exponent that is given up, where it would single out real groups


class Patterns(NamedTuple):
    attributes: Float[Array, "num_patterns num_attributes"]
    features: Float[Array, "num_patterns num_features"]
    terms: tuple[Term, ...]  # with one row per pattern
    mean_attributes: Float[Array, " num_attributes"]  # of all nodes


def calibrated_scores(
    params: PlusParams,
    tables: TermTables,
    calibration: Calibration,
    patterns: Patterns,
    groups: Groups,
    feature_sums: Float[Array, "count num_features"],
) -> tuple[Float[Array, "count num_patterns"], Float[Array, "count num_communities"]]:
    """The exponent's parts that go by a node's pattern, and by its community. What all nodes share is left out."""
    slopes, by_level, by_community = exponent(params, tables, patterns.mean_attributes, groups)
    length, has_members = jnp.maximum(groups.length, 1)[:, None], (groups.length > 0)[:, None]
    # Multiplied out, each square is linear in v's value and its square, and a bit is its own square.
    slopes += has_members * calibration.agreement[None] * (2 * groups.attribute_sums / length - 1)
    tightness = has_members * calibration.tightness[None]
    activity = jnp.pad(lookup(calibration.activity, groups.bucket), ((0, 0), (0, tightness.shape[1] - OWN_FEATURES)))
    on_features = jnp.hstack([2 * tightness * feature_sums / length + activity, -tightness])
    by_pattern = matmul(slopes, patterns.attributes.T)
    by_pattern += matmul(on_features, jnp.hstack([patterns.features, patterns.features**2]).T)
    first_column = 0
    for term, rows, counts in zip(patterns.terms, by_level, groups.level_counts, strict=True):
        sameness = calibration.sameness[first_column : first_column + len(term.columns)]
        first_column += len(term.columns)
        by_pattern += spread(rows + sameness[None, :, None] * counts / length[:, None], term.level)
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
    return Patterns._make((attributes, features, terms, population.mean_attributes)), pattern


def _mid_ranks(values: Int[np.ndarray, " count"]) -> Float[np.ndarray, " largest+1"]:
    counts = np.bincount(values)
    return (np.cumsum(counts) - counts / 2) / counts.sum()


# ----------------------------------------
# From a fitted model to the arrays that `match_degrees` takes.


# A *batch slot* grows one hyperedge at a time, and several work side by side.
# With a slot for so many hyperedges, 2% of a run is under way at once, too little to change its statistics.
_EDGES_PER_SLOT = 48
# With fewer nodes for each slot, slots would often take one node in the same step.
_NODES_PER_SLOT = 4
# A step of four slots costs no more than a step of one. Its tables have to fit the processor's cache.
_LEAST_SLOTS, _STEP_ENTRIES = 4, 2**18
# From this width on, a step's scores cost more than so many draws by them.
_COSTLY_WIDTH, _SHARED_DRAWS = 512, 8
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
    degrees: Int[Array, " num_nodes"]
    history_starts: Int[Array, " num_nodes"]
    hash_keys: UInt32[Array, "num_nodes num_hash_keys"]  # random, so that their sums are hashes of a set
    strata: Strata
    patterns: Patterns
    calibration: Calibration
    offsets: Int[Array, " num_edges+1"]  # by the observed sizes
    first_communities: Int[Array, " num_edges"]  # the community of each one's first member, or −1 for any
    num_memberships: int = dataclasses.field(metadata={"static": True})
    total_degree: int = dataclasses.field(metadata={"static": True})
    max_size: int = dataclasses.field(metadata={"static": True})
    num_communities: int = dataclasses.field(metadata={"static": True})
    num_slots: int = dataclasses.field(metadata={"static": True})

    @property
    def width(self) -> int:
        """That of the widest row which a slot computes in a step."""
        listed = 0 if self.strata.pattern is None else len(self.strata.pattern)
        return max(len(self.patterns.features), self.num_communities, listed)

    @property
    def num_draws(self) -> int:
        """From the sum trees, in a step. Where scores are costly, several share them, in case the first are members."""
        return 1 if self.width < _COSTLY_WIDTH else _SHARED_DRAWS


def lay_out_matching(population: PlusPopulation, parameters: Mapping[str, np.ndarray]) -> Matching:
    """``parameters`` are those of a `Model`, with or without a calibration. Runs on the host."""
    nodes = np.flatnonzero(population.degrees)
    patterns, pattern = find_patterns(population, nodes)
    by_stratum = np.lexsort((pattern, parameters["communities"][nodes]))
    nodes, pattern = nodes[by_stratum], pattern[by_stratum]
    community, degrees, sizes = parameters["communities"][nodes], parameters["degrees"][nodes], parameters["sizes"]
    # Round numbers let fits with other seeds, which find other communities, share a compiled program.
    patterns = _padded(patterns)
    num_communities = rounded_up(len(parameters["cohesion"]), _LEAST_COMMUNITIES, steps_per_doubling=2)
    integers = {
        "nodes": nodes,
        "pattern": pattern,
        "community": community,
        "degrees": degrees,
        "history_starts": offsets_of(degrees)[:-1],
        "offsets": offsets_of(sizes),
        "first_communities": parameters["first_communities"],
    }
    arrays: dict[str, Any] = {name: array.astype(np.int32) for name, array in integers.items()}
    arrays["hash_keys"] = np.random.default_rng(0).integers(2**32, size=(len(nodes), _NUM_HASH_KEYS), dtype=np.uint32)
    matching = Matching(
        **arrays,
        strata=make_strata(community.astype(np.int64), pattern, num_communities, len(patterns.features)),
        patterns=patterns,
        calibration=_calibration_in(parameters, patterns),
        num_memberships=int(sizes.sum()),
        total_degree=int(degrees.sum()),
        max_size=int(sizes.max()),
        num_communities=num_communities,
        num_slots=1,
    )
    return dataclasses.replace(matching, num_slots=_num_slots(matching))


def _num_slots(matching: Matching) -> int:
    """A run takes a step for each member of its largest hyperedge, so more slots than fit beside that would idle."""
    wanted = min(
        len(matching.first_communities) // _EDGES_PER_SLOT,
        len(matching.nodes) // _NODES_PER_SLOT,
        matching.num_memberships // matching.max_size,
        _STEP_ENTRIES // matching.width,
    )
    return min(max(wanted, _LEAST_SLOTS), len(matching.first_communities))


def _padded(patterns: Patterns) -> Patterns:
    """Repeats the last pattern, in places that no node has."""
    count = len(patterns.features)
    rows = np.minimum(np.arange(count + -count % RUN_LENGTH), count - 1)
    terms = tuple(term.take(rows) for term in patterns.terms)
    return Patterns(patterns.attributes[rows], patterns.features[rows], terms, patterns.mean_attributes)


def _calibration_in(parameters: Mapping[str, np.ndarray], patterns: Patterns) -> Calibration:
    """What the model lacks is 0, as for the columns that steering adds."""
    num_features = patterns.features.shape[1]
    shapes: dict[str, Any] = {
        "agreement": len(patterns.mean_attributes),
        "tightness": num_features,
        "activity": (NUM_BUCKETS, OWN_FEATURES),
        "reuse": NUM_BUCKETS,
        "novelty": NUM_BUCKETS,
        "sameness": num_features - OWN_FEATURES,
        "blur": 1,
    }
    parts: dict[str, Any] = {name: np.zeros(shape, np.float32) for name, shape in shapes.items()}
    for name in parts.keys() & parameters.keys():
        parts[name][: len(parameters[name])] = parameters[name]
    return Calibration(**parts)
