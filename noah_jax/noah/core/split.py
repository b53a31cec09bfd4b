"""The core: a union of minimal hitting sets (Amburg, Kleinberg and Benson)."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from jaxtyping import Bool, Int, PRNGKeyArray
from scipy.sparse import csr_array

from noah_jax.base.errors import InputError
from noah_jax.base.keys import numpy_rng
from noah_jax.data.hypergraph import Hypergraph, edge_by_node, edges_of
from noah_jax.data.ragged import Edges
from noah_jax.noah.core.streamed import streamed_core
from noah_jax.noah.core.visiting import visit_in_order
from noah_jax.noah.params import check_recipe

# Each round under way holds its own copy of the open hyperedges.
_PARALLEL_ROUNDS = 2
# Up to so many hyperedges, a round is mostly Python, and threads would only wait for each other.
_FEW_EDGES = 20_000
# The temporary arrays of so many hyperedges stay in the cache.
_PIECE = 2**14
# A stage has to be worth its pass over all later hyperedges. So it has at least so many of them, or one for every so
# many nodes, or this share of those that are left.
_LEAST_STAGE, _NODES_PER_STAGED_EDGE, _STAGED_SHARE = 1024, 4, 1 / 64


def split_core(
    key: PRNGKeyArray, hypergraph: Hypergraph, *, rounds: int = 30, recipe: str = "paper"
) -> Bool[np.ndarray, " num_nodes"]:
    """Marks the core nodes. Every hyperedge has one, and all other nodes are the fringe.

    The core is a union of random minimal hitting sets. Runs on the host.

    Args:
        key: the source of randomness.
        hypergraph: the hyperedges to hit.
        rounds: how many hitting sets.
        recipe: ``released`` prunes by ascending node index, the others in random order.

    Returns:
        One bool per node.

    Example:
        >>> star = noah_jax.Hypergraph.from_edges([[0], [0, 1], [0, 2]])
        >>> noah_jax.split_core(key, star).tolist()
        [True, False, False]
    """
    check_recipe(recipe)
    if rounds < 1:
        raise InputError(f"rounds is {rounds}; give at least 1")
    return (streamed_core if hypergraph.census.is_large else held_core)(key, hypergraph, rounds, recipe)


def held_core(key: PRNGKeyArray, hypergraph: Hypergraph, rounds: int, recipe: str) -> Bool[np.ndarray, " num_nodes"]:
    """Round after round, each with all hyperedges in memory."""
    incidence = edge_by_node(edges_of(hypergraph), hypergraph.num_nodes, bool)

    def one_round(rng: np.random.Generator) -> np.ndarray:
        nodes = np.arange(hypergraph.num_nodes, dtype=np.int32)
        pruning_order = nodes if recipe == "released" else rng.permutation(nodes)
        return minimal_hitting_set(incidence, rng.random(hypergraph.num_edges), pruning_order)

    core = np.zeros(hypergraph.num_nodes, bool)
    with ThreadPoolExecutor(_PARALLEL_ROUNDS if hypergraph.num_edges > _FEW_EDGES else 1) as pool:
        for hitting_set in pool.map(one_round, numpy_rng(key).spawn(rounds)):
            core |= hitting_set
    return core


def highest_degrees(hypergraph: Hypergraph, count: int) -> Bool[np.ndarray, " num_nodes"]:
    """NoAH-dCF's core. Ties go to the lower index, and a hyperedge may be left without a core member."""
    return np.argsort(np.argsort(-hypergraph.degrees, kind="stable")) < count


def minimal_hitting_set(
    incidence: csr_array, priority: np.ndarray, pruning_order: Int[np.ndarray, " num_nodes"]
) -> Bool[np.ndarray, " num_nodes"]:
    """One round: take whole hyperedges greedily by ascending priority, then prune."""
    taken = _cover(incidence, priority, None)
    # Pruning keeps a node just if it is the last chance of some hyperedge that is not hit yet.
    turn = np.empty_like(pruning_order)
    turn[pruning_order] = np.arange(len(turn))
    turn[~taken] = -1
    edges = Edges(incidence.indptr, incidence.indices)
    pieces = (edges.slice(start, start + _PIECE) for start in range(0, edges.num_edges, _PIECE))
    last_turn = np.concatenate([np.maximum.reduceat(turn.take(part.members), part.offsets[:-1]) for part in pieces])
    return _cover(incidence, last_turn, pruning_order)


def _cover(incidence: csr_array, priority: np.ndarray, node_of_priority: np.ndarray | None) -> np.ndarray:
    """Visits hyperedges by priority. One that is not hit adds all its members, or the node its priority names.

    It works in stages. After each, a sparse product drops all later hyperedges that are hit already.
    """
    chosen = np.zeros(incidence.shape[1], bool)
    while len(priority):
        worthwhile = max(_LEAST_STAGE, len(chosen) // _NODES_PER_STAGED_EDGE, int(_STAGED_SHARE * len(priority)))
        length = min(worthwhile, len(priority))
        stage = np.argpartition(priority, length - 1)[:length]
        stage = stage[np.argsort(priority[stage])]
        rows = Edges(incidence.indptr, incidence.indices).take(stage)
        additions = rows
        if node_of_priority is not None:
            additions = Edges(np.arange(length + 1), node_of_priority[priority[stage]])
        visit_in_order(rows, additions, chosen)
        not_hit = np.flatnonzero(~(incidence @ chosen))
        incidence, priority = incidence[not_hit], priority[not_hit]
    return chosen
