"""The core: a union of minimal hitting sets (Amburg, Kleinberg and Benson)."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from jaxtyping import Bool, Int, PRNGKeyArray
from scipy.sparse import csr_array

from noah_jax.errors import InputError
from noah_jax.hypergraph import Hypergraph, edge_by_node, edges_of
from noah_jax.keys import numpy_rng
from noah_jax.models.noah.params import check_recipe
from noah_jax.ragged import Edges

_PARALLEL_ROUNDS = 2


def split_core(
    key: PRNGKeyArray, hypergraph: Hypergraph, *, rounds: int = 30, recipe: str = "paper"
) -> Bool[np.ndarray, " num_nodes"]:
    """Marks the core nodes. Every hyperedge has one, and all other nodes are the fringe.

    Runs on the host. The ``released`` recipe prunes by ascending node index, the others in random order.
    """
    check_recipe(recipe)
    if rounds < 1:
        raise InputError(f"rounds is {rounds}; give at least 1")
    incidence = edge_by_node(edges_of(hypergraph), hypergraph.num_nodes, bool)

    def one_round(rng: np.random.Generator) -> np.ndarray:
        nodes = np.arange(hypergraph.num_nodes, dtype=np.int32)
        pruning_order = nodes if recipe == "released" else rng.permutation(nodes)
        return minimal_hitting_set(incidence, rng.random(hypergraph.num_edges), pruning_order)

    core = np.zeros(hypergraph.num_nodes, bool)
    with ThreadPoolExecutor(_PARALLEL_ROUNDS if hypergraph.num_edges > 20_000 else 1) as pool:
        for hitting_set in pool.map(one_round, numpy_rng(key).spawn(rounds)):
            core |= hitting_set
    return core


def minimal_hitting_set(
    incidence: csr_array, priority: np.ndarray, pruning_order: Int[np.ndarray, " num_nodes"]
) -> Bool[np.ndarray, " num_nodes"]:
    """One round: take whole hyperedges greedily by ascending priority, then prune."""
    taken = _cover(incidence, priority, None)
    # Pruning keeps a node just if it is the last chance of some hyperedge that is not hit yet.
    turn = np.empty_like(pruning_order)
    turn[pruning_order] = np.arange(len(turn))
    last_turn = np.maximum.reduceat(np.where(taken, turn, -1)[incidence.indices], incidence.indptr[:-1])
    return _cover(incidence, last_turn, pruning_order)


def _cover(incidence: csr_array, priority: np.ndarray, node_of_priority: np.ndarray | None) -> np.ndarray:
    """Visits hyperedges by priority. One that is not hit adds all its members, or the node its priority names.

    Between stages a sparse product drops the hyperedges that are hit, so Python sees few of them.
    """
    chosen = np.zeros(incidence.shape[1], bool)
    stage_length = max(256, len(chosen) // 8)
    while len(priority):
        length = min(max(stage_length, len(priority) // 64), len(priority))
        stage = np.argpartition(priority, length - 1)[:length]
        stage = stage[np.argsort(priority[stage])]
        rows = Edges(incidence.indptr, incidence.indices).take(stage).to_lists()
        additions = rows if node_of_priority is None else node_of_priority[priority[stage], None].tolist()
        added: set[int] = set()
        for row, addition in zip(rows, additions, strict=True):
            if added.isdisjoint(row):
                added.update(addition)
        chosen[list(added)] = True
        not_hit = np.flatnonzero(~(incidence @ chosen))
        incidence, priority = incidence[not_hit], priority[not_hit]
    return chosen
