"""`prepare_matching`: from a fitted model to the arrays that `match_degrees` takes."""

import dataclasses

import jax
import numpy as np
from jaxtyping import Array, Int, UInt32

from noah_jax.base.numerics import RUN_LENGTH, rounded_up
from noah_jax.data.ragged import offsets_of
from noah_jax.models.interface import Model
from noah_jax.models.noah_plus.adapter.stored import unpack
from noah_jax.models.noah_plus.layout.population import NUM_BUCKETS
from noah_jax.models.noah_plus.matching.scores import OWN_TRAITS, Calibration, Kinds, find_kinds
from noah_jax.models.noah_plus.matching.urn import Cells, make_cells

# With a lane for so many hyperedges, 2% of a run is under way at a time, too little to change its statistics.
_EDGES_PER_LANE = 48
# With fewer nodes for each lane, lanes would often take one node in the same step.
_NODES_PER_LANE = 4
# A step of four lanes costs no more than a step of one. Its tables have to fit the processor's cache.
_LEAST_LANES, _STEP_ENTRIES = 4, 2**18
# From this width on, a step's scores cost more than so many draws by them.
_COSTLY_WIDTH, _SHARED_DRAWS = 512, 8
_NUM_TOKENS = 4  # each finds one slot of the Bloom filter in `record.py`
_COMMUNITIES_STEP = 8


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Matching:
    """A pytree. Nothing in it is public. Only nodes of positive degree are here, numbered cell by cell."""

    nodes: Int[Array, " num_nodes"]  # their indices in the model
    kind: Int[Array, " num_nodes"]
    community: Int[Array, " num_nodes"]
    degrees: Int[Array, " num_nodes"]
    history_starts: Int[Array, " num_nodes"]
    tokens: UInt32[Array, "num_nodes num_tokens"]  # random, so that their sums are hashes of a set
    cells: Cells
    kinds: Kinds
    calibration: Calibration
    offsets: Int[Array, " num_edges+1"]  # by the observed sizes
    homes: Int[Array, " num_edges"]  # the community of each one's first member, or −1 for any
    num_memberships: int = dataclasses.field(metadata={"static": True})
    total_degree: int = dataclasses.field(metadata={"static": True})
    max_size: int = dataclasses.field(metadata={"static": True})
    num_communities: int = dataclasses.field(metadata={"static": True})
    num_lanes: int = dataclasses.field(metadata={"static": True})

    @property
    def num_draws(self) -> int:
        """From the urn, in a step. Where scores are costly, several share them, in case the first are members."""
        return 1 if self.width < _COSTLY_WIDTH else _SHARED_DRAWS

    @property
    def width(self) -> int:
        """That of the widest row which a lane computes in a step."""
        listed = 0 if self.cells.kind is None else len(self.cells.kind)
        return max(len(self.kinds.traits), self.num_communities, listed)


def prepare_matching(model: Model) -> Matching:
    """Builds the input of `match_degrees`: the model's degrees, sizes, communities and calibration. Runs on the host.

    Args:
        model: a NoAH-plus model, from `fit` or `load_model`.

    Returns:
        A pytree.

    Example:
        >>> matching = noah_plus.prepare_matching(plus_model)
    """
    population, kept = unpack(model)[1], model.parameters
    nodes = np.flatnonzero(population.degrees)
    kinds, kind = find_kinds(population, nodes)
    order = np.lexsort((kind, kept["communities"][nodes]))
    nodes, kind = nodes[order], kind[order]
    community, degrees, sizes = kept["communities"][nodes], kept["degrees"][nodes], kept["sizes"]
    # Round numbers let fits with other seeds, which find other communities, share a compiled program.
    kinds, num_communities = _padded(kinds), rounded_up(len(kept["cohesion"]), _COMMUNITIES_STEP, steps_per_doubling=2)
    integers = {
        "nodes": nodes,
        "kind": kind,
        "community": community,
        "degrees": degrees,
        "history_starts": offsets_of(degrees)[:-1],
        "offsets": offsets_of(sizes),
        "homes": kept["homes"],
    }
    matching = Matching(
        **{name: array.astype(np.int32) for name, array in integers.items()},  # type: ignore[arg-type]
        tokens=np.random.default_rng(0).integers(2**32, size=(len(nodes), _NUM_TOKENS), dtype=np.uint32),  # type: ignore[arg-type]
        cells=make_cells(community.astype(np.int64), kind, num_communities, len(kinds.traits)),
        kinds=kinds,
        calibration=_calibration_of(model, kinds),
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
        len(matching.homes) // _EDGES_PER_LANE,
        len(matching.nodes) // _NODES_PER_LANE,
        matching.num_memberships // matching.max_size,
        _STEP_ENTRIES // matching.width,
    )
    return min(max(wanted, _LEAST_LANES), len(matching.homes))


def _padded(kinds: Kinds) -> Kinds:
    """Repeats the last kind, in places that no node has."""
    count = len(kinds.traits)
    rows = np.minimum(np.arange(count + -count % RUN_LENGTH), count - 1)
    attributes, listed, traits = jax.tree.map(lambda array: array[rows], kinds[:3])
    return Kinds(attributes, listed, traits, tuple(term.take(rows) for term in kinds.terms), kinds.mean_attributes)


def _calibration_of(model: Model, kinds: Kinds) -> Calibration:
    """What the model lacks is 0, as for the columns that steering adds."""
    num_traits = kinds.traits.shape[1]
    shapes = {
        "agreement": len(kinds.mean_attributes),
        "tightness": num_traits,
        "activity": (NUM_BUCKETS, OWN_TRAITS),
        "reuse": NUM_BUCKETS,
        "novelty": NUM_BUCKETS,
        "sameness": num_traits - OWN_TRAITS,
    }
    parts = {name: np.zeros(shape, np.float32) for name, shape in shapes.items()}  # type: ignore[call-overload]
    for name in parts.keys() & model.parameters.keys():
        parts[name][: len(model.parameters[name])] = model.parameters[name]
    return Calibration(**parts)
