"""The probability of each member given those before it, and from that of a whole hyperedge."""

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from noah_jax.base.numerics import lookup, materialized, matmul
from noah_jax.models.noah_plus.layout import batches
from noah_jax.models.noah_plus.layout.population import bucket_of
from noah_jax.models.noah_plus.layout.prepare import PlusData
from noah_jax.models.noah_plus.params import AnyPlusParams, Groups, node_weights, scores, stratum_scores


def log_prob(
    key: PRNGKeyArray, params: AnyPlusParams, data: PlusData, num_orderings: int = 8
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
        >>> noah_plus.log_prob(key, plus_state.params, plus_data).shape
        (600,)
    """
    num_memberships, sizes = len(data.members), jnp.diff(data.offsets)

    def of_ordering(index: Array) -> Array:
        rank = jax.random.permutation(jax.random.fold_in(key, index // 2), num_memberships) * (1 - 2 * (index % 2))

        def of_batch(turn: Array) -> tuple[Array, Array]:
            targets, counts = batches.targets_in_turn(data.rows, turn)
            is_before = rank[fellows(data, targets)[0]] < rank[targets][data.rows.of_entry]
            return jnp.where(counts, log_prob_of_next(params, data, targets, is_before), 0), data.owners[targets]

        steps, edges = jax.lax.map(jax.checkpoint(of_batch), jnp.arange(batches.num_turns(data.rows)))
        return jax.ops.segment_sum(steps.ravel(), edges.ravel(), len(sizes))

    ordered = jax.lax.map(of_ordering, jnp.arange(num_orderings))
    counts = data.population.size_counts
    log_size = jnp.log(counts.at[sizes].get(mode="fill", fill_value=0) / counts.sum())
    return log_size + gammaln(sizes + 1.0) + jax.nn.logsumexp(ordered, axis=0) - jnp.log(num_orderings)


def fellows(
    data: PlusData, targets: Int[Array, " batch_size"]
) -> tuple[Int[Array, " num_entries"], Int[Array, " batch_size"]]:
    """The memberships in the targets' hyperedges, and the sizes of those."""
    edge = lookup(data.owners, targets)
    starts, stops = lookup(data.offsets, edge), lookup(data.offsets, edge + 1)
    return batches.fellows(data.rows, targets, starts, stops - starts), stops - starts


def log_prob_of_next(
    params: AnyPlusParams,
    data: PlusData,
    targets: Int[Array, " batch_size"],
    is_before: Bool[Array, " num_entries"],
    factorised: bool = False,
) -> Float[Array, " batch_size"]:
    """log P(the target membership's node is next | the fellows that came before it).

    ``factorised`` sums over patterns and communities apart. That is quicker if they cross a lot, but loses
    digits if the members hold nearly all the weight.
    """
    population, rows, row = data.population, jnp.arange(len(targets)), data.rows.of_entry
    places, sizes = fellows(data, targets)
    node, before = lookup(data.members, targets), materialized(lookup(data.members, places))
    weights, stratum = node_weights(params, population), materialized(lookup(population.stratum, before))
    pattern, community = (lookup(part, stratum) for part in (population.stratum_pattern, population.stratum_community))

    def sum_before(column: Array, width: int, values: Array | float = 1.0) -> Array:
        entries = materialized(row * width + column)
        summed = jnp.zeros(len(rows) * width, weights.dtype).at[entries].add(jnp.where(is_before, values, 0))
        return summed.reshape(len(rows), width)

    groups = Groups(
        bucket_of(sizes),
        jax.ops.segment_sum(is_before.astype(jnp.int32), row, len(rows)),
        matmul(sum_before(pattern, len(population.pattern_attributes)), population.pattern_attributes),
        sum_before(community, len(population.community_sizes)),
        tuple(
            jax.vmap(sum_before, (1, None), 1)(lookup(term.level, pattern), term.values.shape[1])
            for term in population.terms
        ),
    )
    num_strata, own = len(population.stratum_community), population.stratum[node]
    whole = jax.ops.segment_sum(weights, population.stratum, num_strata)
    if factorised:
        by_pattern, by_community = (
            s - jax.lax.stop_gradient(s.max(1, keepdims=True)) for s in scores(params, population, groups)
        )
        crossed = jnp.zeros((by_pattern.shape[1], by_community.shape[1]), whole.dtype)
        crossed = crossed.at[population.stratum_pattern, population.stratum_community].add(whole)
        total = (matmul(jnp.exp(by_pattern), crossed) * jnp.exp(by_community)).sum(1)
        of_members = by_pattern[row, pattern] + by_community[row, community]
        taken = jax.ops.segment_sum(is_before * jnp.exp(of_members) * lookup(weights, before), row, len(rows))
        score = (
            by_pattern[rows, population.stratum_pattern[own]] + by_community[rows, population.stratum_community[own]]
        )
        return score + jnp.log(weights[node]) - jnp.log(jnp.maximum(total - taken, 1e-6 * total + 1e-30))

    # The weight that each stratum has left, without the members that are in already.
    left = jnp.maximum(whole[None] - sum_before(stratum, num_strata, lookup(weights, before)), 1e-7 * whole[None])
    is_open = sum_before(stratum, num_strata) < jnp.diff(population.stratum_offsets)[None]
    by_stratum = jnp.where(is_open, stratum_scores(params, population, groups), -jnp.inf)
    by_stratum -= jax.lax.stop_gradient(by_stratum.max(1, keepdims=True))
    return by_stratum[rows, own] + jnp.log(weights[node]) - jnp.log((jnp.exp(by_stratum) * left).sum(1))
