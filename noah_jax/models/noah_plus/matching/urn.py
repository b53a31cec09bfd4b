"""Draws nodes by weights that keep changing, in time that does not grow with the nodes.

A *cell* is a community together with a kind. A draw picks a cell by the scores, and then a node of it by the weights
alone. Each cell keeps those in a sum tree, as whole numbers of *tickets*, so that no rounding error builds up.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from noah_jax.base.numerics import RUN_LENGTH, TINY, lookup, matmul, pick_in_each_row, rounded_up

_TICKETS_PER_CELL = 2**30
# A score counts as at least this far below the best. Underflow could leave a hyperedge with nothing to draw.
_LOWEST_SCORE = -35.0
# An entry of a matrix product costs about this share of a listed cell.
MOST_EMPTY_CELLS = 32


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Cells:
    """The nodes are numbered cell by cell. Some cells are empty."""

    of_node: Int[Array, " num_nodes"]
    starts: Int[Array, " num_cells"]
    counts: Int[Array, " num_cells"]
    # Both are None if the cells are a whole table of communities by kinds.
    kind: Int[Array, " num_cells"] | None
    community: Int[Array, " num_cells"] | None
    depth: int = dataclasses.field(metadata={"static": True})  # of the largest tree


class Urn(NamedTuple):
    """The tree of a cell with m nodes lies at 2 × its start: the root at 1, the children of i at 2i and 2i + 1."""

    trees: Int[Array, " 2*num_nodes"]
    cell_weights: Float[Array, " num_cells"]
    ticket_weights: Float[Array, " num_cells"]


def make_cells(
    community: Int[np.ndarray, " num_nodes"], kind: Int[np.ndarray, " num_nodes"], num_communities: int, num_kinds: int
) -> Cells:
    """For nodes that are sorted by community and kind. Runs on the host."""
    cell, count, kind_of, community_of = community * num_kinds + kind, num_communities * num_kinds, None, None
    codes, listed = np.unique(cell, return_inverse=True)
    if count > MOST_EMPTY_CELLS * len(codes):
        cell, count = listed, rounded_up(len(codes), RUN_LENGTH, steps_per_doubling=4)
        community_of, kind_of = np.divmod(np.pad(codes, (0, count - len(codes))).astype(np.int32), num_kinds)
    counts = np.bincount(cell, minlength=count)
    arrays = (array.astype(np.int32) for array in (cell, np.cumsum(counts) - counts, counts))
    return Cells(*arrays, kind_of, community_of, rounded_up(int(counts.max() - 1).bit_length(), 4, 4))  # type: ignore[call-arg, arg-type]


def fill_urn(cells: Cells, weights: Float[Array, " num_nodes"]) -> Urn:
    """No weight may ever rise above these."""
    cell_weights = jax.ops.segment_sum(weights, cells.of_node, len(cells.counts))
    empty = Urn(jnp.zeros(2 * len(weights), jnp.int32), cell_weights, cell_weights / _TICKETS_PER_CELL)
    return with_weights(empty, cells, jnp.arange(len(weights)), weights, jnp.ones(len(weights), bool))


def with_weights(
    urn: Urn, cells: Cells, node: Int[Array, " count"], weight: Float[Array, " count"], where: Bool[Array, " count"]
) -> Urn:
    """Sets the weights of some nodes. No node may be chosen twice."""
    cell = lookup(cells.of_node, node)
    tree, leaf = _tree_and_leaf(cells, cell, node)
    ticket_weight = lookup(urn.ticket_weights, cell)
    tickets = jnp.ceil(weight / (ticket_weight + TINY)).astype(jnp.int32)
    change = jnp.where(where, tickets - lookup(urn.trees, tree + leaf), 0)
    # Past the root the path is at 0, which is unused.
    path = leaf[:, None] >> jnp.arange(cells.depth + 1, dtype=leaf.dtype)[None]
    trees = urn.trees.at[tree[:, None] + path].add(
        change[:, None], mode="promise_in_bounds", wrap_negative_indices=False
    )
    totals = lookup(trees, tree + 1) * ticket_weight
    cell_weights = urn.cell_weights.at[cell].set(totals, mode="promise_in_bounds", wrap_negative_indices=False)
    return Urn(trees, cell_weights, urn.ticket_weights)


def _tree_and_leaf(cells: Cells, cell: Array, node: Array) -> tuple[Array, Array]:
    start = lookup(cells.starts, cell)
    return 2 * start, lookup(cells.counts, cell) + node - start


def draw_nodes(
    urn: Urn,
    cells: Cells,
    by_kind: Float[Array, "count num_kinds"],
    by_community: Float[Array, "count num_communities"],
    home: Int[Array, " count"],
    chances: Float[Array, "3 count"],
) -> Int[Array, " count"]:
    """A node for each row, in proportion to its weight × exp(the two scores). A ``home`` other than −1 confines it."""
    of_kind, of_community = (_factors(scores) for scores in (by_kind, by_community))
    is_home = jnp.arange(by_community.shape[1])[None] == home[:, None]
    of_community = jnp.where(home[:, None] < 0, of_community, is_home)
    if cells.kind is None or cells.community is None:
        table = urn.cell_weights.reshape(by_community.shape[1], -1)
        kind = pick_in_each_row(of_kind * matmul(of_community, table), chances[0])
        column = jnp.arange(len(table))[None] * table.shape[1] + kind[:, None]
        cell = pick_in_each_row(of_community * lookup(urn.cell_weights, column), chances[1]) * table.shape[1] + kind
    else:
        factors = lookup(of_kind.T, cells.kind) * lookup(of_community.T, cells.community)
        cell = pick_in_each_row(factors.T * urn.cell_weights[None], chances[0])

    start, count = lookup(cells.starts, cell), lookup(cells.counts, cell)

    def descend(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        place, ticket = state
        on_left = lookup(urn.trees, 2 * start + 2 * jnp.minimum(place, count - 1))
        goes_right = ticket >= on_left
        return jnp.where(place < count, 2 * place + goes_right, place), ticket - goes_right * on_left

    total = lookup(urn.trees, 2 * start + 1)
    ticket = jnp.minimum((chances[2] * total).astype(jnp.int32), total - 1)
    leaf, _ = jax.lax.fori_loop(0, cells.depth, descend, (jnp.ones_like(ticket), ticket))
    return start + leaf - count


def _factors(scores: Float[Array, "count width"]) -> Float[Array, "count width"]:
    return jnp.exp(jnp.maximum(scores - scores.max(1, keepdims=True), _LOWEST_SCORE))
