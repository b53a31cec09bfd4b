"""Independent hyperedges."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from noah_jax.compute.arguments import with_checked_types
from noah_jax.compute.numerics import lookup, pick_category, pick_in_each_row
from noah_jax.data.padded import Sample, check_shape
from noah_jax.models.noah_plus.params import Groups, PlusParams, joined, no_members, node_weights, stratum_scores
from noah_jax.models.noah_plus.population import PlusPopulation, bucket_of
from noah_jax.models.noah_plus.sum_trees import Excluded, Strata, SumTrees, make_sum_trees, node_at, units_in

# ----------------------------------------
# One growth step for many hyperedges at once: draw a stratum, then a node of it that is not a member yet.


class Growing(NamedTuple):
    members: Int[Array, "count max_size"]
    groups: Groups


def _sum_trees(weights: Float[Array, " num_nodes"], population: PlusPopulation) -> tuple[SumTrees, Strata]:
    """Over the nodes in the order of their strata. Those that pad the population have no weight."""
    nodes, offsets = population.grouped_nodes, population.stratum_offsets
    strata = Strata(population.stratum[nodes], offsets[:-1], jnp.diff(offsets), None, None, len(nodes).bit_length())
    return make_sum_trees(strata, weights[nodes] * (jnp.arange(len(nodes)) < offsets[-1])), strata


def begin(sizes: Int[Array, " count"], max_size: int, population: PlusPopulation) -> Growing:
    num_communities = len(population.community_sizes)
    groups = no_members(bucket_of(sizes), population.pattern_attributes, num_communities, population.terms)
    return Growing(jnp.zeros((len(sizes), max_size), jnp.int32), groups)


def draw_next(
    key: PRNGKeyArray,
    params: PlusParams,
    population: PlusPopulation,
    growing: Growing,
    trees: SumTrees,
    strata: Strata,
) -> Int[Array, " count"]:
    """The next member of each hyperedge."""
    stratum_key, position_key = jax.random.split(key)
    members, groups = growing
    rows, is_member = jnp.arange(len(members)), jnp.arange(members.shape[1])[None] < groups.length[:, None]
    held = Excluded.of(trees, strata, lookup(population.place, members), is_member)
    whole = units_in(trees, strata, jnp.arange(len(strata.counts)))
    left = jnp.tile(whole[None], (len(rows), 1)).at[rows[:, None], held.stratum].add(-held.units)
    scores = jnp.where(left > 0, stratum_scores(params, population, groups), -jnp.inf)
    weights = jnp.exp(scores - scores.max(1, keepdims=True)) * left * trees.unit_weights[None]
    stratum = pick_in_each_row(weights, jax.random.uniform(stratum_key, rows.shape))
    position = jax.random.randint(position_key, rows.shape, 0, jnp.maximum(left[rows, stratum], 1), jnp.int32)
    return lookup(population.grouped_nodes, node_at(trees, strata, stratum, position, held))


def add_members(
    growing: Growing, population: PlusPopulation, node: Int[Array, " count"], joins: Bool[Array, " count"]
) -> Growing:
    (members, groups), stratum, rows = growing, population.stratum[node], jnp.arange(len(node))
    pattern, community = population.stratum_pattern[stratum], population.stratum_community[stratum]
    # A node that does not join lands in the row's padding.
    members = members.at[rows, groups.length].set(node, mode="drop")
    sums = groups.attribute_sums + joins[:, None] * lookup(population.pattern_attributes, pattern)
    return Growing(members, joined(groups, sums, population.terms, rows, pattern, community, joins))


# ----------------------------------------
# Whole hyperedges.


# So many hyperedges grow side by side. More would wait longer for the largest among them.
_SLOTS = 64


@with_checked_types
def sample(key: PRNGKeyArray, params: PlusParams, population: PlusPopulation, num_edges: int, max_size: int) -> Sample:
    """Draws independent hyperedges, as rows of node indices in the order of joining.

    Args:
        key: the source of randomness.
        params: fitted or written down.
        population: ``data.population``, or from `unpack`.
        num_edges: static under ``jit``.
        max_size: the row length, static under ``jit``. Longer hyperedges are cut and flagged in ``overflow``.

    Returns:
        ``members``, padded with −1, their ``mask``, and an ``overflow`` flag per hyperedge.

    Example:
        >>> draw = jax.jit(noah_plus.sample, static_argnums=(3, 4))
        >>> draw(key, plus_state.params, plus_data.population, 10, 32).members.shape
        (10, 32)
    """
    check_shape(num_edges, max_size)
    return Sample.from_sizes(*_draw(key, (params, population), num_edges, max_size))


def draw_chunk(
    key: PRNGKeyArray, model: tuple[PlusParams, PlusPopulation], first: Array, _: Array, num_rows: int, max_size: int
) -> tuple[Int[Array, "num_rows max_size"], Int[Array, " num_rows"]]:
    """The hyperedges of a stream from number ``first`` on, up to the next multiple of ``num_rows``."""
    members, sizes = _draw(jax.random.fold_in(key, first // num_rows), model, num_rows, max_size)
    return jnp.roll(members, -first, 0), jnp.roll(sizes, -first)


def _draw(
    key: PRNGKeyArray, model: tuple[PlusParams, PlusPopulation], num_edges: int, max_size: int
) -> tuple[Int[Array, "num_edges max_size"], Int[Array, " num_edges"]]:
    """Members and true sizes. The hyperedges do not depend on ``max_size``."""
    params, population = jax.tree.map(jnp.asarray, model)
    size_key, member_key = jax.random.split(key)
    slots, width = min(num_edges, _SLOTS), min(max_size, len(population.size_counts) - 1)
    uniform_draws = jax.random.uniform(size_key, (2, num_edges + -num_edges % slots))
    sizes = pick_category(jnp.log(population.size_counts), uniform_draws)
    trees = _sum_trees(node_weights(params, population), population)

    def grow(key: PRNGKeyArray, sizes: Array) -> Array:
        def add_one(turn: Array, growing: Growing) -> Growing:
            node = draw_next(jax.random.fold_in(key, turn), params, population, growing, *trees)
            return add_members(growing, population, node, turn < sizes)

        return jax.lax.fori_loop(0, jnp.minimum(sizes.max(), width), add_one, begin(sizes, width, population)).members

    # Hyperedges of like size grow together, so that few of them wait for a long one.
    order = jnp.argsort(sizes)
    batches = (jax.random.split(member_key, len(sizes) // slots), sizes[order].reshape(-1, slots))
    grown = jax.lax.map(lambda batch: grow(*batch), batches).reshape(-1, width)
    members = jnp.zeros((len(sizes), max_size), jnp.int32).at[order, :width].set(grown)
    return members[:num_edges], sizes[:num_edges]
