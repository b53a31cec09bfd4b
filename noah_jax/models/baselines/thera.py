"""THera (Kim, Bu, Choe, Yoo and Shin, KDD 2023), as its authors' program has it, but keeping singletons."""

import numpy as np
from jaxtyping import Int, PRNGKeyArray

from noah_jax.compute.keys import numpy_rng
from noah_jax.data.ragged import Edges
from noah_jax.models.baselines.draws import sampler_of
from noah_jax.models.generator import Fitted, Generator
from noah_jax.models.settings import Setting, grid

# After so many draws of hyperedges that exist already, a creator is taken to have no new ones left.
_MAX_TRIES = 1000


def level_ends(num_nodes: int, community_size: int) -> list[int]:
    """Level 0 is node 0, and level t takes the next C (t + 1)^β nodes."""
    exponent = 2 if num_nodes < 10**4 else 3 if num_nodes < 10**5 else 4
    ends = [1]
    while ends[-1] < num_nodes:
        ends.append(ends[-1] + community_size * (len(ends) + 1) ** exponent)
    return ends


def sample(
    key: PRNGKeyArray,
    num_nodes: int,
    sizes: Int[np.ndarray, " num_edges"],
    community_size: int,
    community_probability: float,
    level_decay: float,
    redraw: bool,
) -> Edges:
    """The hyperedges come in the order of their creators. With ``redraw``, one that exists is drawn again."""
    rng = numpy_rng(key)
    nominal_ends = level_ends(num_nodes, community_size)
    ends = np.minimum(nominal_ends, num_nodes)
    level_of = np.searchsorted(ends, np.arange(num_nodes), "right")
    weights = float(level_decay) ** -level_of
    cumulative = np.cumsum(weights)

    def draw_edge(creator: int) -> frozenset[int]:
        level = level_of[creator]
        size = min(sizes[rng.integers(len(sizes))], ends[level], nominal_ends[level] - nominal_ends[level - 1])
        edge = {creator}
        if rng.random() < community_probability:
            first = (creator - 1) // community_size * community_size + 1
            mates = [node for node in range(first, min(first + community_size, num_nodes)) if node != creator]
            edge.update(mates[i] for i in rng.permutation(len(mates))[: min(size - 1, community_size - 2)])
        for _ in range(4):
            if len(edge) < size:
                spots = rng.random(size - len(edge)) * cumulative[ends[level] - 1]
                edge.update(np.searchsorted(cumulative, spots).tolist())
        if len(edge) < size:  # an exponential race has the same law, and rejects nothing
            arrival = rng.exponential(size=ends[level]) / weights[: ends[level]]
            arrival[list(edge)] = np.inf
            edge.update(np.argsort(arrival)[: size - len(edge)].tolist())
        return frozenset(edge)

    extra = rng.integers(1, max(num_nodes, 2), max(len(sizes) - num_nodes + 1, 0) if num_nodes > 1 else 0)
    edges: list[frozenset[int]] = []
    seen: set[frozenset[int]] = set()
    exhausted = -1
    for creator in np.sort(np.append(np.arange(1, num_nodes), extra)).tolist():
        for _ in range(_MAX_TRIES if redraw and creator != exhausted else 1):
            if (edge := draw_edge(creator)) not in seen:
                break
        else:
            exhausted = creator
        edges.append(edge)
        seen.add(edge)
    return Edges.from_lists(edges).as_sets()


GENERATOR = Generator(
    "THera",
    {
        "community_size": Setting(int, 12, "Nodes per community.", 2, 10**6),
        "community_probability": Setting(float, 0.7, "The chance to start in the own community.", 0, 1),
        "level_decay": Setting(float, 6.0, "How much less each deeper level attracts.", 1, 1000),
        "redraw": Setting(bool, True, "Draw a hyperedge again if it exists already."),
    },
    lambda key, hypergraph, *_: [Fitted({"sizes": hypergraph.sizes})],
    sampler_of(sample, keeps_identity=False),
    {"sizes": "i edges"},
    grid=grid(community_size=(8, 12, 15), community_probability=(0.5, 0.7, 0.9), level_decay=(2.0, 6.0, 10.0)),
)
