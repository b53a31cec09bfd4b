"""Aᵀ A x for the incidence matrix A: each hyperedge sums its members' values, and each node sums its hyperedges'.

Most of the time of measuring large data goes here.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy.sparse import csr_array

from noah_jax.compute.lengths import even_span, rounded_up
from noah_jax.compute.numerics import lookup
from noah_jax.compute.threads import in_order, num_threads
from noah_jax.data.hypergraph import Hypergraph, edge_by_node, edges_of
from noah_jax.data.pieces import Passes, pieces_in
from noah_jax.data.ragged import Edges

ByNode = Float[np.ndarray, "num_nodes width"]

# The values of so many nodes outgrow the cache. They then have 32 bits, and a compiled program fetches them, which
# waits for more of them at once than SciPy's product does.
MANY_NODES = 2**18
# That program gets pieces of the second number of memberships, and goes through them in tiles that fit the cache.
_TILE, _PIECE = 2**10, 2**18
# A sum in 32 bits loses digits beyond so many terms. But a fresh one is worth its array only for so many memberships
# for each node.
_MOST_TERMS, _LEAST_PER_NODE = 2**14, 4
# Each thread has a range of its own. If XLA split that between the cores too, their caches would keep trading it.
_ON_ONE_CORE = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
_UNCHECKED: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


class Gram:
    """Sums over the hyperedges of all processes. ``may_round`` allows 32 bits."""

    def __init__(self, hypergraph: Hypergraph, may_round: bool) -> None:
        self._hypergraph, self._is_compiled = hypergraph, may_round and hypergraph.num_nodes >= MANY_NODES
        self.dtype = np.float32 if self._is_compiled else np.float64
        if not self._is_compiled:
            incidence_of = functools.partial(edge_by_node, num_nodes=hypergraph.num_nodes)
            self._passes = Passes(edges_of(hypergraph), incidence_of, hypergraph.processes)

    def sums_by_edge(self, values: ByNode) -> Callable[[Edges], Float[np.ndarray, "num_edges width"]]:
        """A x, for any piece."""
        if not self._is_compiled:
            return lambda piece: edge_by_node(piece, len(values)) @ values
        on_device = jax.device_put(values)
        return lambda piece: np.asarray(_sums_by_edge(on_device, _tiled(piece, of_means=False)))[: piece.num_edges]

    def times(self, values: ByNode) -> ByNode:
        return np.asarray(self._product(values, of_means=False))

    def averaged(self, values: ByNode, rounds: int) -> ByNode:
        """In each round, a hyperedge takes the mean of its members' values, and a node that of its hyperedges'."""
        degrees = np.maximum(self._hypergraph.overall.degrees, 1).astype(self.dtype)[:, None]
        for _ in range(rounds):
            values = self._product(values, of_means=True) / degrees
        return np.asarray(values)

    def _product(self, values: Any, of_means: bool) -> Any:
        """The compiled one takes and gives arrays on the device, which saves copying them between rounds."""
        if self._is_compiled:
            return self._compiled_product(jax.device_put(values), of_means)

        def of_piece(incidence: csr_array) -> list[ByNode]:
            by_edge = incidence @ values
            if of_means:
                by_edge /= np.diff(incidence.indptr)[:, None]
            return [incidence.T @ by_edge]

        return self._passes.sum(of_piece)[0]

    def _compiled_product(self, values: Array, of_means: bool) -> Array:
        """Each range of the hyperedges has a sum of its own: one for each thread, and more where there are hubs."""
        edges, overall, processes = edges_of(self._hypergraph), self._hypergraph.overall, self._hypergraph.processes
        for_precision = min(
            overall.degrees.max() / _MOST_TERMS, overall.num_memberships / (_LEAST_PER_NODE * len(values))
        )
        count = max(math.ceil(for_precision * len(edges.members) / overall.num_memberships), num_threads())

        def of_range(index: int) -> Array:
            totals = jnp.zeros_like(values)
            for piece in pieces_in(edges, even_span(edges.num_edges, index, count), _PIECE):
                totals = _added(totals, values, _tiled(piece, of_means)).block_until_ready()
            return totals

        return jax.device_put(processes.sum(functools.reduce(jnp.add, in_order(of_range, range(count)))))


class _Tiles(NamedTuple):
    """A piece, padded with the members of a further hyperedge whose weight is 0."""

    members: Int[Array, "most_tiles tile"]
    owners: Int[Array, "most_tiles tile"]
    weights: Float[Array, " most_edges"]
    num_tiles: Int[Array, ""]


def _tiled(piece: Edges, of_means: bool) -> _Tiles:
    length = len(piece.members)
    members, owners = np.zeros((2, rounded_up(max(length, _PIECE) + 1, _TILE, steps_per_doubling=8)), np.int32)
    members[:length], owners[piece.offsets[1:]] = piece.members, 1
    np.cumsum(owners, out=owners)
    weights = np.zeros(rounded_up(piece.num_edges + 1, _PIECE // 4), np.float32)
    weights[: piece.num_edges] = 1 / piece.sizes if of_means else 1
    return _Tiles._make((members.reshape(-1, _TILE), owners.reshape(-1, _TILE), weights, -(-length // _TILE)))


def _weighted_sums(values: Float[Array, "num_nodes width"], tiles: _Tiles) -> Float[Array, "most_edges width"]:
    def add(tile: Array, by_edge: Array) -> Array:
        return by_edge.at[tiles.owners[tile]].add(lookup(values, tiles.members[tile]), **_UNCHECKED)

    zeros = jnp.zeros((len(tiles.weights), values.shape[1]), values.dtype)
    return tiles.weights[:, None] * jax.lax.fori_loop(0, tiles.num_tiles, add, zeros)


_sums_by_edge = jax.jit(_weighted_sums, compiler_options=_ON_ONE_CORE)


@functools.partial(jax.jit, donate_argnums=0, compiler_options=_ON_ONE_CORE)
def _added(
    totals: Float[Array, "num_nodes width"], values: Float[Array, "num_nodes width"], tiles: _Tiles
) -> Float[Array, "num_nodes width"]:
    def add(tile: Array, totals: Array) -> Array:
        return totals.at[tiles.members[tile]].add(lookup(by_edge, tiles.owners[tile]), **_UNCHECKED)

    by_edge = _weighted_sums(values, tiles)
    return jax.lax.fori_loop(0, tiles.num_tiles, add, totals)
