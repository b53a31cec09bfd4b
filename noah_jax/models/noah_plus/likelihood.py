"""The probability of each member given those before it, and from that of a whole hyperedge."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from noah_jax.compute.arguments import with_checked_types
from noah_jax.compute.numerics import lookup, materialized, matmul
from noah_jax.models.noah_plus.data import PlusData, fellow_places, num_turns, targets_in_turn
from noah_jax.models.noah_plus.params import Groups, PlusParams, node_weights, scores, stratum_scores
from noah_jax.models.noah_plus.population import PlusPopulation, bucket_of

# Padded rows are scored so many entries of their tables at a time, which is 16 MB.
_BATCH_ENTRIES = 2**22


@with_checked_types
def log_prob(
    key: PRNGKeyArray, params: PlusParams, data: PlusData, num_orderings: int = 8
) -> Float[Array, " num_edges"]:
    """An *estimate* of the log-probability that `sample` draws each hyperedge; −inf for a size it never draws.

    The probability is a sum over all orderings of the members. This averages over random ones, in pairs of an
    ordering and its reverse. So it is exact up to size 2. Beyond, the probability is estimated without bias,
    and its logarithm errs on the low side.

    Args:
        key: draws the orderings.
        params: fitted or written down.
        data: from `prepare`.
        num_orderings: how many to average over.

    Returns:
        One value per hyperedge.

    Example:
        >>> jax.jit(noah_plus.log_prob)(key, plus_state.params, plus_data).shape
        (600,)
    """
    sizes = jnp.diff(data.offsets)

    def of_ordering(rank: Int[Array, " num_memberships"]) -> Array:
        def of_batch(turn: Array) -> tuple[Array, Array]:
            targets, counts = targets_in_turn(data.rows, turn)
            is_before = rank[fellows(data, targets)[0]] < rank[targets][data.rows.of_entry]
            return jnp.where(counts, log_prob_of_next(params, data, targets, is_before), 0), data.owners[targets]

        steps, edges = jax.lax.map(jax.checkpoint(of_batch), jnp.arange(num_turns(data.rows)))
        return jax.ops.segment_sum(steps.ravel(), edges.ravel(), len(sizes))

    return jnp.where(
        sizes > 0, _over_orderings(key, of_ordering, len(data.members), num_orderings, data.population, sizes), 0
    )


@with_checked_types
def log_prob_padded(
    key: PRNGKeyArray,
    params: PlusParams,
    population: PlusPopulation,
    members: Int[Array, "num_edges max_size"],
    mask: Bool[Array, "num_edges max_size"],
    num_orderings: int = 8,
) -> Float[Array, " num_edges"]:
    """The estimate of `log_prob`, for hyperedges as `sample` gives them. It works under ``jit``, ``vmap`` and ``grad``.

    Args:
        key: draws the orderings.
        params: fitted or written down.
        population: ``data.population``, or from `unpack`.
        members: node indices, distinct within a row, in any order.
        mask: which of them count.
        num_orderings: how many to average over.

    Returns:
        One value per row, −inf for a size that `sample` never draws.

    Example:
        >>> draw = jax.jit(noah_plus.sample, static_argnums=(3, 4))
        >>> members, mask, _ = draw(key, plus_state.params, plus_data.population, 10, 12)
        >>> jax.jit(noah_plus.log_prob_padded)(key, plus_state.params, plus_data.population, members, mask).shape
        (10,)
    """
    population, mask, width = jax.tree.map(jnp.asarray, population), jnp.asarray(mask), members.shape[1]
    # The padding repeats a member and sees no fellows, so that it is finite under `grad` too.
    nodes = jnp.where(mask, members, jnp.where(mask, members, 0).max(1, keepdims=True))
    target, fellow = np.divmod(np.arange(width**2, dtype=np.int32), width)

    def of_edge(row: tuple[Array, Array, Array]) -> Array:
        node, counts, rank = row
        is_before = counts[target] & counts[fellow] & (rank[fellow] < rank[target])
        earlier = Earlier.of(population, node[fellow], is_before, jnp.asarray(target), width)
        steps = _log_prob_after(params, population, earlier, node, jnp.full(width, counts.sum()))
        return jnp.where(counts, steps, 0).sum()

    def of_ordering(rank: Int[Array, " num_places"]) -> Array:
        batch_size = max(_BATCH_ENTRIES // (width * max(width, len(population.stratum_pattern))), 1)
        return jax.lax.map(of_edge, (nodes, mask, rank.reshape(mask.shape)), batch_size=batch_size)

    return _over_orderings(key, of_ordering, mask.size, num_orderings, population, mask.sum(1))


def _over_orderings(
    key: PRNGKeyArray,
    of_ordering: Callable[[Int[Array, " num_places"]], Float[Array, " num_edges"]],
    num_places: int,
    num_orderings: int,
    population: PlusPopulation,
    sizes: Int[Array, " num_edges"],
) -> Float[Array, " num_edges"]:
    """log (P(size) · size! · the mean of P(ordering)). Every second ordering is the reverse of the one before."""

    def of_index(index: Array) -> Array:
        return of_ordering(
            (1 - 2 * (index % 2)) * jax.random.permutation(jax.random.fold_in(key, index // 2), num_places)
        )

    ordered, counts = jax.lax.map(of_index, jnp.arange(num_orderings)), population.size_counts
    log_size = jnp.log(counts.at[sizes].get(mode="fill", fill_value=0) / counts.sum())
    return log_size + gammaln(sizes + 1.0) + jax.nn.logsumexp(ordered, axis=0) - jnp.log(num_orderings)


def fellows(
    data: PlusData, targets: Int[Array, " batch_size"]
) -> tuple[Int[Array, " num_entries"], Int[Array, " batch_size"]]:
    """The memberships in the targets' hyperedges, and the sizes of those."""
    edge = lookup(data.owners, targets)
    starts, stops = lookup(data.offsets, edge), lookup(data.offsets, edge + 1)
    return fellow_places(data.rows, targets, starts, stops - starts), stops - starts


def log_prob_of_next(
    params: PlusParams,
    data: PlusData,
    targets: Int[Array, " batch_size"],
    is_before: Bool[Array, " num_entries"],
    factorised: bool = False,
) -> Float[Array, " batch_size"]:
    """log P(the target membership's node is next | the fellows that came before it)."""
    places, sizes = fellows(data, targets)
    population, node = data.population, lookup(data.members, targets)
    earlier = Earlier.of(
        population, materialized(lookup(data.members, places)), is_before, data.rows.of_entry, len(node)
    )
    return _log_prob_after(params, population, earlier, node, sizes, factorised)


def _log_prob_after(
    params: PlusParams,
    population: PlusPopulation,
    earlier: "Earlier",
    node: Int[Array, " batch_size"],
    sizes: Int[Array, " batch_size"],
    factorised: bool = False,
) -> Float[Array, " batch_size"]:
    """``factorised`` sums over patterns and communities apart.

    That is quicker if they cross a lot, but loses digits if the members hold nearly all the weight.
    """
    groups, weights = _groups_of(population, earlier, sizes), node_weights(params, population)
    log_share = _log_share_factorised if factorised else _log_share_by_strata
    return log_share(params, population, groups, earlier, weights, node)


class Earlier(NamedTuple):
    """The fellows of a batch's targets, end to end. Only those that came before their target count."""

    node: Int[Array, " num_entries"]
    stratum: Int[Array, " num_entries"]
    pattern: Int[Array, " num_entries"]
    community: Int[Array, " num_entries"]
    counts: Bool[Array, " num_entries"]
    row: Int[Array, " num_entries"]
    num_rows: int

    @staticmethod
    def of(population: PlusPopulation, node: Array, counts: Array, row: Array, num_rows: int) -> "Earlier":
        stratum = materialized(lookup(population.stratum, node))
        pattern, community = lookup(population.stratum_pattern, stratum), lookup(population.stratum_community, stratum)
        return Earlier(node, stratum, pattern, community, counts, row, num_rows)

    def sum_by(self, column: Array, width: int, values: Array | float = 1.0) -> Float[Array, "num_rows width"]:
        """A table with a row for each target, in which each fellow adds its value to its column."""
        entries, added = materialized(self.row * width + column), jnp.where(self.counts, values, 0)
        return jnp.zeros(self.num_rows * width, added.dtype).at[entries].add(added).reshape(self.num_rows, width)


def _groups_of(population: PlusPopulation, earlier: Earlier, sizes: Int[Array, " batch_size"]) -> Groups:
    by_pattern = earlier.sum_by(earlier.pattern, len(population.pattern_attributes))
    sum_each_column = jax.vmap(earlier.sum_by, (1, None), 1)
    return Groups(
        bucket_of(sizes),
        jax.ops.segment_sum(earlier.counts.astype(jnp.int32), earlier.row, earlier.num_rows),
        matmul(by_pattern, population.pattern_attributes),
        earlier.sum_by(earlier.community, len(population.community_sizes)),
        tuple(sum_each_column(lookup(term.level, earlier.pattern), term.values.shape[1]) for term in population.terms),
    )


def _log_share_by_strata(
    params: PlusParams, population: PlusPopulation, groups: Groups, earlier: Earlier, weights: Array, node: Array
) -> Float[Array, " batch_size"]:
    """The node's share of the weight that is left, summed stratum by stratum."""
    num_strata = len(population.stratum_community)
    whole = jax.ops.segment_sum(weights, population.stratum, num_strata)
    taken = earlier.sum_by(earlier.stratum, num_strata, lookup(weights, earlier.node))
    left = jnp.maximum(whole[None] - taken, 1e-7 * whole[None])  # which rounding could take to 0
    is_open = earlier.sum_by(earlier.stratum, num_strata) < jnp.diff(population.stratum_offsets)[None]
    by_stratum = _below_peak(jnp.where(is_open, stratum_scores(params, population, groups), -jnp.inf))
    score = by_stratum[jnp.arange(len(node)), population.stratum[node]]
    return score + jnp.log(weights[node]) - jnp.log((jnp.exp(by_stratum) * left).sum(1))


def _log_share_factorised(
    params: PlusParams, population: PlusPopulation, groups: Groups, earlier: Earlier, weights: Array, node: Array
) -> Float[Array, " batch_size"]:
    """The same, from the weight of all nodes in a table of patterns by communities, less that of the members."""
    by_pattern, by_community = map(_below_peak, scores(params, population, groups))
    whole = jax.ops.segment_sum(weights, population.stratum, len(population.stratum_community))
    table = jnp.zeros((by_pattern.shape[1], by_community.shape[1]), whole.dtype)
    table = table.at[population.stratum_pattern, population.stratum_community].add(whole)
    total = (matmul(jnp.exp(by_pattern), table) * jnp.exp(by_community)).sum(1)

    of_members = by_pattern[earlier.row, earlier.pattern] + by_community[earlier.row, earlier.community]
    member_weights = earlier.counts * jnp.exp(of_members) * lookup(weights, earlier.node)
    taken = jax.ops.segment_sum(member_weights, earlier.row, earlier.num_rows)
    left = jnp.maximum(total - taken, 1e-6 * total + 1e-30)  # which rounding could take to 0

    rows, own = jnp.arange(len(node)), population.stratum[node]
    score = by_pattern[rows, population.stratum_pattern[own]] + by_community[rows, population.stratum_community[own]]
    return score + jnp.log(weights[node]) - jnp.log(left)


def _below_peak(scores: Float[Array, "count width"]) -> Float[Array, "count width"]:
    return scores - jax.lax.stop_gradient(scores.max(1, keepdims=True))
