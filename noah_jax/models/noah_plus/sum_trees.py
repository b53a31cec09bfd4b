"""Draws nodes by weights that keep changing, in time that does not grow with the nodes.

A draw picks a stratum by the scores, and then a node of it by the weights alone. Each stratum keeps those in a sum
tree, as whole multiples of a small unit, so that no rounding error builds up.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from noah_jax.compute.lengths import rounded_up
from noah_jax.compute.numerics import RUN_LENGTH, TINY, lookup, materialized, matmul, pick_in_each_row, pick_in_rows

_UNITS_PER_STRATUM = 2**30  # which leaves room in 32 bits for rounding each weight up
# A finite score counts as at least this far below the best. Underflow could leave a hyperedge with nothing to draw.
_LOWEST_SCORE = -35.0
# A table of all strata is summed by one matrix product. With more than so many entries for each filled one, the filled
# ones are listed instead.
MOST_EMPTY_STRATA = 32


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Strata:
    """The nodes are numbered stratum by stratum. Some strata are empty."""

    of_node: Int[Array, " num_nodes"]
    starts: Int[Array, " num_strata"]
    counts: Int[Array, " num_strata"]
    # Both are None if the strata are a whole table of communities by patterns.
    pattern: Int[Array, " num_strata"] | None
    community: Int[Array, " num_strata"] | None
    depth: int = dataclasses.field(metadata={"static": True})  # of the largest tree


class SumTrees(NamedTuple):
    """The tree of a stratum with m nodes lies at 2 × its start: the root at 1, the children of i at 2i and 2i + 1."""

    sums: Int[Array, " 2*num_nodes"]
    stratum_weights: Float[Array, " num_strata"]
    unit_weights: Float[Array, " num_strata"]


def make_strata(
    community: Int[np.ndarray, " num_nodes"],
    pattern: Int[np.ndarray, " num_nodes"],
    num_communities: int,
    num_patterns: int,
) -> Strata:
    """For nodes that are sorted by community and pattern. Runs on the host."""
    stratum, num_strata = community * num_patterns + pattern, num_communities * num_patterns
    lists: dict[str, Any] = {"community": None, "pattern": None}
    filled, place_in_list = np.unique(stratum, return_inverse=True)
    if num_strata > MOST_EMPTY_STRATA * len(filled):
        stratum, num_strata = place_in_list, rounded_up(len(filled), RUN_LENGTH, steps_per_doubling=4)
        padded = np.pad(filled, (0, num_strata - len(filled))).astype(np.int32)
        lists["community"], lists["pattern"] = np.divmod(padded, num_patterns)
    counts = np.bincount(stratum, minlength=num_strata)
    integers = {"of_node": stratum, "starts": np.cumsum(counts) - counts, "counts": counts}
    arrays: dict[str, Any] = {name: array.astype(np.int32) for name, array in integers.items()}
    depth = rounded_up(int(counts.max() - 1).bit_length(), least=4, steps_per_doubling=4)
    return Strata(**arrays, **lists, depth=depth)


def make_sum_trees(strata: Strata, weights: Float[Array, " num_nodes"]) -> SumTrees:
    """No weight may ever rise above these."""
    stratum_weights = jax.ops.segment_sum(weights, strata.of_node, len(strata.counts))
    empty = SumTrees(jnp.zeros(2 * len(weights), jnp.int32), stratum_weights, stratum_weights / _UNITS_PER_STRATUM)
    return with_weights(empty, strata, jnp.arange(len(weights)), weights, jnp.ones(len(weights), bool))


def with_weights(
    trees: SumTrees,
    strata: Strata,
    node: Int[Array, " count"],
    weight: Float[Array, " count"],
    where: Bool[Array, " count"],
) -> SumTrees:
    """Sets the weights of some nodes. No node may be chosen twice."""
    stratum = lookup(strata.of_node, node)
    tree, leaf = _tree_and_leaf(strata, stratum, node)
    unit_weight = lookup(trees.unit_weights, stratum)
    units = jnp.ceil(weight / (unit_weight + TINY)).astype(jnp.int32)
    change = jnp.where(where, units - lookup(trees.sums, tree + leaf), 0)
    # Past the root the path is at 0, which is unused.
    path = leaf[:, None] >> jnp.arange(strata.depth + 1, dtype=leaf.dtype)[None]
    sums = trees.sums.at[tree[:, None] + path].add(
        change[:, None], mode="promise_in_bounds", wrap_negative_indices=False
    )
    totals = lookup(sums, tree + 1) * unit_weight
    stratum_weights = trees.stratum_weights.at[stratum].set(
        totals, mode="promise_in_bounds", wrap_negative_indices=False
    )
    return SumTrees(sums, stratum_weights, trees.unit_weights)


def _tree_and_leaf(strata: Strata, stratum: Array, node: Array) -> tuple[Array, Array]:
    start = lookup(strata.starts, stratum)
    return 2 * start, lookup(strata.counts, stratum) + node - start


def draw_nodes(
    trees: SumTrees,
    strata: Strata,
    by_pattern: Float[Array, "num_rows num_patterns"],
    by_community: Float[Array, "num_rows num_communities"],
    row: Int[Array, " count"],
    uniform_draws: Float[Array, "3 count"],
) -> Int[Array, " count"]:
    """Nodes in proportion to their weight × exp(the two scores), each by the scores of its row."""
    of_pattern, of_community = (_factors(scores) for scores in (by_pattern, by_community))
    stratum = _draw_strata(trees, strata, of_pattern, of_community, row, uniform_draws[:2])
    total = units_in(trees, strata, stratum)
    return node_at(trees, strata, stratum, jnp.minimum((uniform_draws[2] * total).astype(jnp.int32), total - 1))


def _draw_strata(
    trees: SumTrees,
    strata: Strata,
    of_pattern: Float[Array, "num_rows num_patterns"],
    of_community: Float[Array, "num_rows num_communities"],
    row: Int[Array, " count"],
    uniform_draws: Float[Array, "2 count"],
) -> Int[Array, " count"]:
    if strata.pattern is not None and strata.community is not None:
        factors = lookup(of_pattern.T, strata.pattern) * lookup(of_community.T, strata.community)
        return pick_in_rows(factors.T * trees.stratum_weights[None], row, uniform_draws[0])
    # In a whole table, one matrix product gives each pattern's weight, and the community follows.
    num_communities, num_patterns = of_community.shape[1], of_pattern.shape[1]
    table, of_community = trees.stratum_weights.reshape(num_communities, num_patterns), materialized(of_community)
    pattern = pick_in_rows(of_pattern * matmul(of_community, table), row, uniform_draws[0])
    community = pick_in_each_row(lookup(of_community, row) * lookup(materialized(table.T), pattern), uniform_draws[1])
    return community * num_patterns + pattern


def units_in(trees: SumTrees, strata: Strata, stratum: Int[Array, " count"]) -> Int[Array, " count"]:
    root = trees.sums.at[2 * lookup(strata.starts, stratum) + 1].get(mode="clip")
    return root * (lookup(strata.counts, stratum) > 0)


class Excluded(NamedTuple):
    """Nodes that may not be drawn, for each draw."""

    stratum: Int[Array, "count width"]
    leaf: Int[Array, "count width"]
    units: Int[Array, "count width"]

    @staticmethod
    def of(trees: SumTrees, strata: Strata, node: Int[Array, "count width"], where: Array) -> "Excluded":
        tree, leaf = _tree_and_leaf(strata, stratum := lookup(strata.of_node, node), node)
        return Excluded(stratum, leaf, where * lookup(trees.sums, tree + leaf))

    def units_under(self, stratum: Int[Array, " count"], place: Int[Array, " count"]) -> Int[Array, " count"]:
        ancestor = self.leaf >> jnp.maximum(jax.lax.clz(place)[:, None] - jax.lax.clz(self.leaf), 0)
        return (self.units * ((self.stratum == stratum[:, None]) & (ancestor == place[:, None]))).sum(1, place.dtype)


def node_at(
    trees: SumTrees,
    strata: Strata,
    stratum: Int[Array, " count"],
    position: Int[Array, " count"],
    excluded: Excluded | None = None,
) -> Int[Array, " count"]:
    """Follows a position among the stratum's units down the tree."""
    start, count = lookup(strata.starts, stratum), lookup(strata.counts, stratum)

    def descend(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        place, position = state
        on_left = lookup(trees.sums, 2 * start + 2 * jnp.minimum(place, count - 1))
        on_left -= excluded.units_under(stratum, 2 * place) if excluded else 0
        goes_right = position >= on_left
        return jnp.where(place < count, 2 * place + goes_right, place), position - goes_right * on_left

    leaf, _ = jax.lax.fori_loop(0, strata.depth, descend, (jnp.ones_like(position), position))
    return jnp.minimum(start + leaf - count, len(strata.of_node) - 1)  # rounding can land on an empty stratum


def _factors(scores: Float[Array, "count width"]) -> Float[Array, "count width"]:
    return (scores > -jnp.inf) * jnp.exp(jnp.maximum(scores - scores.max(1, keepdims=True), _LOWEST_SCORE))
