"""Independent hyperedges."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from noah_jax.compute.arguments import with_checked_types
from noah_jax.compute.numerics import TINY, lookup, pick_category, pick_in_each_row
from noah_jax.data.padded import Sample, check_shape
from noah_jax.errors import InputError, excerpt
from noah_jax.models.noah_plus.params import Groups, PlusParams, joined, no_members, node_weights, stratum_scores
from noah_jax.models.noah_plus.population import BUCKET_TOPS, NUM_BUCKETS, PlusPopulation, bucket_of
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
    forced: Int[Array, " count"],
    trees: SumTrees,
    strata: Strata,
) -> tuple[Int[Array, " count"], Float[Array, " count"]]:
    """The next member of each hyperedge, which is drawn where ``forced`` is −1.

    With it comes the logarithm of its chance.
    """
    stratum_key, position_key = jax.random.split(key)
    members, groups = growing
    rows, is_member = jnp.arange(len(members)), jnp.arange(members.shape[1])[None] < groups.length[:, None]
    held = Excluded.of(trees, strata, lookup(population.place, members), is_member)
    whole = units_in(trees, strata, jnp.arange(len(strata.counts)))
    left = jnp.tile(whole[None], (len(rows), 1)).at[rows[:, None], held.stratum].add(-held.units)
    scores = jnp.where(left > 0, stratum_scores(params, population, groups), -jnp.inf)
    scores -= scores.max(1, keepdims=True)
    weights = jnp.exp(scores) * left * trees.unit_weights[None]
    stratum = pick_in_each_row(weights, jax.random.uniform(stratum_key, rows.shape))
    position = _uniform_below(position_key, jnp.maximum(left[rows, stratum], 1))
    node = jnp.where(
        forced < 0, lookup(population.grouped_nodes, node_at(trees, strata, stratum, position, held)), forced
    )
    own_weight = lookup(node_weights(params, population), node)
    return node, scores[rows, population.stratum[node]] + jnp.log(own_weight / weights.sum(1))


def _uniform_below(key: PRNGKeyArray, limit: Int[Array, " count"]) -> Int[Array, " count"]:
    """Near 2³⁰, `jax.random.randint` favours low numbers by a quarter. One float has 23 bits, so this takes two."""
    coarse, fine = jax.random.uniform(key, (2, len(limit))) * limit[None]
    return jnp.minimum(coarse.astype(jnp.int32) + (fine / 2**23).astype(jnp.int32), limit - 1)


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

Inputs = tuple[PlusParams, PlusPopulation, Int[Array, " num_given"]]


@with_checked_types
def sample(
    key: PRNGKeyArray,
    params: PlusParams,
    population: PlusPopulation,
    num_edges: int,
    max_size: int,
    containing: ArrayLike | Sequence[int] = (),
) -> Sample:
    """Draws independent hyperedges, as rows of node indices in the order of joining.

    Args:
        key: the source of randomness.
        params: fitted or written down.
        population: ``data.population``, or from `unpack`.
        num_edges: static under ``jit``.
        max_size: the row length, static under ``jit``. Longer hyperedges are cut and flagged in ``overflow``.
        containing: the indices of distinct nodes. The hyperedges are drawn on the condition that they hold them. If
            that would take too long, as it can for many nodes, all rows are empty.

    Returns:
        ``members``, padded with −1, their ``mask``, and an ``overflow`` flag per hyperedge.

    Example:
        >>> draw = jax.jit(noah_plus.sample, static_argnums=(3, 4))
        >>> draw(key, plus_state.params, plus_data.population, 10, 32).members.shape
        (10, 32)
    """
    check_shape(num_edges, max_size)
    return Sample.from_sizes(
        *_draw(key, (params, population, checked_given(containing, population)), num_edges, max_size)
    )


def checked_given(containing: ArrayLike | Sequence[int], population: PlusPopulation) -> Int[Array, " num_given"]:
    """Under `jit` only their number can be checked."""
    given, largest = jnp.asarray(containing, jnp.int32).ravel(), len(population.size_counts) - 1
    if len(given) > largest:
        raise InputError(f"the largest hyperedge of the model has {largest} members; give no more nodes than that")
    nodes = [] if isinstance(given, jax.core.Tracer) else given.tolist()
    if len({node for node in nodes if 0 <= node < len(population.stratum)}) < len(nodes):
        raise InputError(f"containing is {excerpt(nodes)}; give distinct node indices")
    return given


def draw_chunk(
    key: PRNGKeyArray, inputs: Inputs, first: Array, _: Array, num_rows: int, max_size: int
) -> tuple[Int[Array, "num_rows max_size"], Int[Array, " num_rows"]]:
    """The hyperedges of a stream from number ``first`` on, up to the next multiple of ``num_rows``."""
    members, sizes = _draw(jax.random.fold_in(key, first // num_rows), inputs, num_rows, max_size)
    return jnp.roll(members, -first, 0), jnp.roll(sizes, -first)


def _draw(
    key: PRNGKeyArray, inputs: Inputs, num_edges: int, max_size: int
) -> tuple[Int[Array, "num_edges max_size"], Int[Array, " num_edges"]]:
    """Members and true sizes. The hyperedges do not depend on ``max_size``."""
    params, population, given = jax.tree.map(jnp.asarray, inputs)
    count, largest = num_edges + -num_edges % min(num_edges, _SLOTS), len(population.size_counts) - 1
    grow = functools.partial(_grow, params, population, _sum_trees(node_weights(params, population), population))
    if len(given):
        members, sizes = _draw_holding(key, grow, population.size_counts, given, max(count, _SLOTS))
    else:
        size_key, member_key = jax.random.split(key)
        sizes = pick_category(jnp.log(population.size_counts), jax.random.uniform(size_key, (2, count)))
        members = grow(member_key, sizes, jnp.full((count, min(max_size, largest)), -1, jnp.int32))[0]
    return jnp.pad(members, ((0, 0), (0, max(max_size - largest, 0))))[:num_edges, :max_size], sizes[:num_edges]


def _grow(
    params: PlusParams,
    population: PlusPopulation,
    trees: tuple[SumTrees, Strata],
    key: PRNGKeyArray,
    sizes: Int[Array, " count"],
    forced: Int[Array, "count width"],
) -> tuple[Int[Array, "count width"], Float[Array, "count width"]]:
    """The members in their order, and the logarithm of each one's chance."""
    slots, width = min(len(sizes), _SLOTS), forced.shape[1]

    def grow_batch(key: PRNGKeyArray, rows: Array) -> tuple[Array, Array]:
        def add_one(turn: Array, state: tuple[Growing, Array]) -> tuple[Growing, Array]:
            growing, joins = state[0], turn < own_sizes
            node, log_chance = draw_next(
                jax.random.fold_in(key, turn), params, population, growing, forced[rows, turn], *trees
            )
            return add_members(growing, population, node, joins), state[1].at[:, turn].set(
                jnp.where(joins, log_chance, 0)
            )

        own_sizes = sizes[rows]
        empty = begin(own_sizes, width, population), jnp.zeros((slots, width))
        grown, log_chance = jax.lax.fori_loop(0, jnp.minimum(own_sizes.max(), width), add_one, empty)
        return grown.members, log_chance

    # Hyperedges of like size grow together, so that few of them wait for a long one.
    order = jnp.argsort(sizes)
    batches = (jax.random.split(key, len(sizes) // slots), order.reshape(-1, slots))
    grown = jax.lax.map(lambda batch: grow_batch(*batch), batches)
    return jax.tree.map(lambda own: jnp.zeros_like(flat := jax.lax.collapse(own, 0, 2)).at[order].set(flat), grown)


# ----------------------------------------
# Hyperedges that hold given nodes, by rejection sampling.
#
# The given nodes may have joined at any turn, so a proposal gives them random turns. Half of the proposals grow the
# others as if the given nodes had come first, which suits a small hyperedge. In a large one they mostly come too late
# to shape it, so the other half grow the others as the model does, and put the given nodes in when it is their turn.
#
# A proposal's weight w is its probability over that of proposing it. Those with the highest *priority* w / u are kept,
# with u uniform (Duffield, Lund and Thorup, 2007). So each is kept with the chance w / τ, where τ is the lowest
# priority that is kept. What weights have above τ is lost, and rounds of proposals go on until that is little.


# The share of the distribution that may be lost.
_MOST_LOST = 0.03
# In fewer rounds the rare large weights may not show. More would take many minutes.
_LEAST_ROUNDS, _MOST_ROUNDS = 16, 512


class Proposals(NamedTuple):
    members: Int[Array, "count width"]
    sizes: Int[Array, " count"]
    log_weight: Float[Array, " count"]
    log_priority: Float[Array, " count"]


def _draw_holding(
    key: PRNGKeyArray, grow: Callable, size_counts: Int[Array, " width+1"], given: Int[Array, " num_given"], count: int
) -> tuple[Int[Array, "count width"], Int[Array, " count"]]:
    """All sizes are 0 if the most rounds would not do."""
    round_key, order_key = jax.random.split(key)

    def loses_little(kept: Proposals, growth: Float[ArrayLike, ""] = 1.0) -> Bool[Array, ""]:
        """Once τ has grown by a factor, as it does with the rounds. Each kept one stands for a weight of τ."""
        return jnp.expm1(jax.nn.relu(kept.log_weight - kept.log_priority.min() - jnp.log(growth))).mean() < _MOST_LOST

    def with_round(state: tuple[Array, Proposals]) -> tuple[Array, Proposals]:
        proposed = _propose(jax.random.fold_in(round_key, state[0]), grow, size_counts, given, count)
        pooled = jax.tree.map(lambda *both: jnp.concatenate(both), state[1], proposed)
        return state[0] + 1, jax.tree.map(lambda own: own[jnp.argsort(-pooled.log_priority)[:count]], pooled)

    def goes_on(state: tuple[Array, Proposals]) -> Bool[Array, ""]:
        rounds, kept = state
        return (rounds < _LEAST_ROUNDS) | (~loses_little(kept) & loses_little(kept, _MOST_ROUNDS / rounds))

    members, never = jnp.zeros((count, len(size_counts) - 1), jnp.int32), jnp.full(count, -jnp.inf)
    _, kept = jax.lax.while_loop(goes_on, with_round, (jnp.int32(0), Proposals(members, members[:, 0], never, never)))
    order = jax.random.permutation(order_key, count)
    return kept.members[order], kept.sizes[order] * loses_little(kept)


def _propose(
    key: PRNGKeyArray, grow: Callable, size_counts: Int[Array, " width+1"], given: Int[Array, " num_given"], count: int
) -> Proposals:
    k, size = len(given), jnp.arange(len(size_counts))
    size_key, member_key, turn_key = jax.random.split(key, 3)
    *for_size, for_half, for_priority = jax.random.uniform(size_key, (4, count), minval=TINY)
    come_first = for_half < 0.5

    def by_half(if_first: Array, otherwise: Array) -> Array:
        return jnp.where(come_first, if_first.T, otherwise.T).T

    # A size is proposed by its count and by the ways to take turns; in the first half, also by the given nodes' chance.
    by_turns = jnp.where(size >= k, jnp.log(size_counts) + gammaln(size + 1) - gammaln(size + 1 - k), -jnp.inf)
    a_size_of_each = jnp.array([*BUCKET_TOPS, BUCKET_TOPS[-1] + 1]).clip(k)
    as_first = by_turns + grow(key, a_size_of_each, jnp.tile(given[None], (NUM_BUCKETS, 1)))[1].sum(1)[bucket_of(size)]
    sizes = by_half(*(pick_category(logits, jnp.stack(for_size)) for logits in (as_first, by_turns)))

    # Each is grown in one of the two orders, and then scored in the other.
    order = _order_of_joining(turn_key, sizes, k, len(size) - 1)
    only_given = jnp.full(order.shape, -1, jnp.int32).at[:, :k].set(given[None])
    grown, of_grown = grow(member_key, sizes, by_half(only_given, jnp.take_along_axis(only_given, order, 1)))
    reordered = jnp.take_along_axis(grown, by_half(order, jnp.argsort(order, 1)), 1)
    of_reordered = grow(member_key, sizes, reordered)[1]
    members, log_chances = by_half(reordered, grown), by_half(of_reordered, of_grown)

    log_proposed = jnp.logaddexp(
        by_half(of_grown, of_reordered).sum(1) - jax.nn.logsumexp(as_first),
        log_chances.sum(1, where=order >= k) - jax.nn.logsumexp(by_turns),
    )
    came_twice = (jnp.isin(members, given) & (order >= k) & (order < sizes[:, None])).any(1)
    log_weight = jnp.where(came_twice, -jnp.inf, log_chances.sum(1) - log_proposed)
    return Proposals(members, sizes, log_weight, log_weight - jnp.log(for_priority))


def _order_of_joining(
    key: PRNGKeyArray, sizes: Int[Array, " count"], num_given: int, width: int
) -> Int[Array, "count width"]:
    """The first members get random turns, and the others keep their order."""
    times = jax.random.uniform(key, (len(sizes), width)) + (jnp.arange(width)[None] >= sizes[:, None])
    return jnp.argsort(times.at[:, num_given:].set(jnp.sort(times[:, num_given:], 1)), 1)
