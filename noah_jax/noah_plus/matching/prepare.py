"""From a fitted model to the arrays that `match_degrees` takes."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Int, UInt32

from noah_jax.base.lengths import rounded_up
from noah_jax.base.numerics import RUN_LENGTH
from noah_jax.data.ragged import offsets_of
from noah_jax.noah_plus.layout.population import NUM_BUCKETS, PlusPopulation
from noah_jax.noah_plus.matching.scores import OWN_FEATURES, Calibration, Patterns, find_patterns
from noah_jax.noah_plus.matching.urn import Strata, make_strata

# A *lane* grows one hyperedge at a time, and several work side by side.
# With a lane for so many hyperedges, 2% of a run is under way at once, too little to change its statistics.
_EDGES_PER_LANE = 48
# With fewer nodes for each lane, lanes would often take one node in the same step.
_NODES_PER_LANE = 4
# A step of four lanes costs no more than a step of one. Its tables have to fit the processor's cache.
_LEAST_LANES, _STEP_ENTRIES = 4, 2**18
_NUM_TOKENS = 4  # each finds one slot of the Bloom filter in `record.py`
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
    tokens: UInt32[Array, "num_nodes num_tokens"]  # random, so that their sums are hashes of a set
    strata: Strata
    patterns: Patterns
    calibration: Calibration
    offsets: Int[Array, " num_edges+1"]  # by the observed sizes
    first_communities: Int[Array, " num_edges"]  # the community of each one's first member, or −1 for any
    num_memberships: int = dataclasses.field(metadata={"static": True})
    total_degree: int = dataclasses.field(metadata={"static": True})
    max_size: int = dataclasses.field(metadata={"static": True})
    num_communities: int = dataclasses.field(metadata={"static": True})
    num_lanes: int = dataclasses.field(metadata={"static": True})

    @property
    def width(self) -> int:
        """That of the widest row which a lane computes in a step."""
        listed = 0 if self.strata.pattern is None else len(self.strata.pattern)
        return max(len(self.patterns.features), self.num_communities, listed)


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
        "first_communities": parameters["homes"],
    }
    arrays: dict[str, Any] = {name: array.astype(np.int32) for name, array in integers.items()}
    arrays["tokens"] = np.random.default_rng(0).integers(2**32, size=(len(nodes), _NUM_TOKENS), dtype=np.uint32)
    matching = Matching(
        **arrays,
        strata=make_strata(community.astype(np.int64), pattern, num_communities, len(patterns.features)),
        patterns=patterns,
        calibration=_calibration_in(parameters, patterns),
        num_memberships=int(sizes.sum()),
        total_degree=int(degrees.sum()),
        max_size=int(sizes.max()),
        num_communities=num_communities,
        num_lanes=1,
    )
    return dataclasses.replace(matching, num_lanes=_num_lanes(matching))


def _num_lanes(matching: Matching) -> int:
    """A run takes a step for each member of its largest hyperedge, so more lanes than fit beside that would idle."""
    wanted = min(
        len(matching.first_communities) // _EDGES_PER_LANE,
        len(matching.nodes) // _NODES_PER_LANE,
        matching.num_memberships // matching.max_size,
        _STEP_ENTRIES // matching.width,
    )
    return min(max(wanted, _LEAST_LANES), len(matching.first_communities))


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
    }
    parts: dict[str, Any] = {name: np.zeros(shape, np.float32) for name, shape in shapes.items()}
    for name in parts.keys() & parameters.keys():
        parts[name][: len(parameters[name])] = parameters[name]
    return Calibration(**parts)
