"""HyperLAP and HyperLap+ (Lee, Choe and Shin, WWW 2021): HyperCL within nested random groups of nodes."""

from typing import Any

import numpy as np
from jaxtyping import Float, Int, PRNGKeyArray

from noah_jax.compute.keys import numpy_rng
from noah_jax.compute.training import Runtime
from noah_jax.data.hypergraph import Hypergraph, edges_of
from noah_jax.data.ragged import Edges, spans
from noah_jax.errors import InputError
from noah_jax.metrics.overlaps import all_pairs
from noah_jax.models.baselines.draws import draw_distinct, sampler_of
from noah_jax.models.generator import COUNTS, Fitted, Generator, check_counts, counts_of
from noah_jax.models.settings import Setting, Settings

# Each batch moves a twentieth of the hyperedges, and costs one pass over all pairs.
_BATCHES_PER_LEVEL = 20


def max_levels(degrees: Int[np.ndarray, " num_nodes"]) -> int:
    """⌊log₂ n⌋, over the nodes that have a hyperedge."""
    return max(int(np.count_nonzero(degrees)).bit_length() - 1, 1)


def sample(
    key: PRNGKeyArray,
    degrees: Int[np.ndarray, " num_nodes"],
    sizes: Int[np.ndarray, " num_edges"],
    levels: Int[np.ndarray, " num_edges"] | int,
) -> Edges:
    """``levels`` is the level of each hyperedge (HyperLap+), or a number of levels of equal weight."""
    rng = numpy_rng(key)
    order = rng.permutation(np.flatnonzero(degrees))
    if isinstance(levels, int):
        level = np.arange(levels)[None]
        cumulative = np.cumsum(_large_enough(len(order), level, sizes[:, None]) / 2.0**level, axis=1)
        levels = (cumulative < rng.uniform(0, cumulative[:, -1:])).sum(1)
    placed = draw_in_groups(rng, degrees[order], sizes, levels)
    return Edges.from_sizes(sizes, order[placed.members]).as_sets()


def fit_levels(key: PRNGKeyArray, real: Edges, degrees: Int[np.ndarray, " num_nodes"]) -> Int[np.ndarray, " num_edges"]:
    """HyperLap+: moves hyperedges to finer levels while that brings their homogeneity nearer to the input's."""
    rng = numpy_rng(key)
    weights, sizes = rng.permutation(degrees[degrees > 0]), real.sizes
    target = np.sort(homogeneity(real))

    def score(members: np.ndarray) -> float:
        values = np.sort(homogeneity(Edges(real.offsets, members)))
        grid = np.append(values, target)
        return np.abs(np.searchsorted(values, grid, "right") - np.searchsorted(target, grid, "right")).max()

    levels = np.zeros(len(sizes), np.int32)
    members = draw_in_groups(rng, weights, sizes, levels).members
    best = (score(members), members, levels)
    for level in range(1, max_levels(degrees)):
        score_before, members, levels = best
        movable = np.flatnonzero((levels == level - 1) & (_large_enough(len(weights), level, sizes) > 0))
        for batch in np.array_split(rng.permutation(movable), _BATCHES_PER_LEVEL):
            members, levels = members.copy(), levels.copy()
            levels[batch] = level
            redrawn = draw_in_groups(rng, weights, sizes[batch], levels[batch])
            members[spans(real.offsets[batch], sizes[batch])] = redrawn.members
            best = min(best, (score(members), members, levels), key=lambda state: state[0])
        if best[0] == score_before:
            break
    return best[2]


def draw_in_groups(
    rng: np.random.Generator,
    weights: Int[np.ndarray, " num_nodes"],
    sizes: Int[np.ndarray, " num_edges"],
    levels: Int[np.ndarray, " num_edges"],
) -> Edges:
    """Draws each hyperedge from one uniform group of its level. A group is a run of consecutive nodes."""
    width, num_wider = np.divmod(len(weights), 1 << levels)
    group = rng.integers(_large_enough(len(weights), levels, sizes))
    low = group * width + np.minimum(group, num_wider)
    return draw_distinct(rng, sizes, weights, (low, low + width + (group < num_wider)))


def homogeneity(edges: Edges) -> Float[np.ndarray, " num_edges"]:
    """The mean pair degree over each hyperedge's pairs of nodes; 0 for a singleton."""
    owners, one, other = all_pairs(edges)
    _, pair, pair_degree = np.unique(one.astype(np.int64) << 32 | other, return_inverse=True, return_counts=True)
    total = np.bincount(owners, pair_degree[pair], edges.num_edges)
    return total / np.maximum(edges.sizes * (edges.sizes - 1) / 2, 1)


def _large_enough(num_nodes: int, level: np.ndarray | int, size: np.ndarray) -> np.ndarray:
    """How many groups of a level can hold a size. The wider groups come first."""
    width, num_wider = np.divmod(num_nodes, 1 << level)
    return np.where(size <= width, 1 << level, np.where(size == width + 1, num_wider, 0))


def _fit(key: PRNGKeyArray, hypergraph: Hypergraph, settings: Settings, runtime: Runtime) -> list[Fitted]:
    most = max_levels(hypergraph.degrees)
    if (settings["levels"] or most) > most:
        raise InputError(f"levels is {settings['levels']}; these nodes allow at most {most}")
    edge_levels = np.zeros(0, np.int32)
    if settings["fit_levels"]:
        edge_levels = fit_levels(key, edges_of(hypergraph), hypergraph.degrees)
    parameters = {**counts_of(hypergraph), "edge_levels": edge_levels}
    return [Fitted(parameters, chosen={"levels": settings["levels"] or most})]


def _run(key: PRNGKeyArray, degrees: np.ndarray, sizes: np.ndarray, **rest: Any) -> Edges:
    return sample(key, degrees, sizes, rest["edge_levels"] if rest["fit_levels"] else rest["levels"])


GENERATOR = Generator(
    "HyperLAP",
    {
        "levels": Setting(int, None, "Levels of equal weight. Default: log2 of the node count.", 1, 31),
        "fit_levels": Setting(bool, True, "Fit the levels to the input's overlap (HyperLap+)."),
    },
    _fit,
    sampler_of(_run, keeps_identity=True),
    {**COUNTS, "edge_levels": "i fitted_edges"},
    check_counts,
)
