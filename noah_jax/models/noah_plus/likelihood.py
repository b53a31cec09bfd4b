"""The probability of each member given those before it, and from that of a whole hyperedge."""

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from noah_jax.base.numerics import lookup, materialized, matmul
from noah_jax.models.noah_plus.data import PlusData
from noah_jax.models.noah_plus.params import Groups, PlusParams, node_weights, stratum_scores
from noah_jax.models.noah_plus.population import bucket_of


def log_prob(
    key: PRNGKeyArray, params: PlusParams, data: PlusData, num_orderings: int = 8
) -> Float[Array, " num_edges"]:
    """An *estimate* of the log-probability that `sample` draws each hyperedge; −inf for a size it never draws.

    The probability is a sum over all orderings of the members. This averages over random ones, in pairs of an
    ordering and its reverse. So it is exact up to size 2. Beyond, the probability is estimated without bias,
    and its logarithm errs on the low side.
    """
    num_memberships, sizes = len(data.members), jnp.diff(data.offsets)
    batches = jnp.arange(num_memberships + -num_memberships % data.batch_size).reshape(-1, data.batch_size)

    def of_ordering(index: Array) -> Array:
        turn = jax.random.permutation(jax.random.fold_in(key, index // 2), num_memberships) * (1 - 2 * (index % 2))

        def of_batch(targets: Array) -> Array:
            targets = jnp.minimum(targets, num_memberships - 1)
            return log_prob_of_next(params, data, targets, turn[fellows(data, targets)[0]] < turn[targets][:, None])

        steps = jax.lax.map(jax.checkpoint(of_batch), batches).ravel()[:num_memberships]
        return jax.ops.segment_sum(steps, data.owners, len(sizes))

    ordered = jax.lax.map(of_ordering, jnp.arange(num_orderings))
    counts = data.population.size_counts
    log_size = jnp.log(counts.at[sizes].get(mode="fill", fill_value=0) / counts.sum())
    return log_size + gammaln(sizes + 1.0) + jax.nn.logsumexp(ordered, axis=0) - jnp.log(num_orderings)


def fellows(data: PlusData, targets: Int[Array, " count"]) -> tuple[Int[Array, "count max_size"], Int[Array, " count"]]:
    """The memberships in each target's hyperedge, padded with the target itself, and that hyperedge's size."""
    edge = lookup(data.owners, targets)
    start, stop = lookup(data.offsets, edge), lookup(data.offsets, edge + 1)
    places = start[:, None] + jnp.arange(data.max_size)[None]
    return jnp.where(places < stop[:, None], places, targets[:, None]), stop - start


def log_prob_of_next(
    params: PlusParams, data: PlusData, targets: Int[Array, " count"], is_before: Bool[Array, "count max_size"]
) -> Float[Array, " count"]:
    """log P(the target membership's node is next | the fellows that came before it)."""
    population, rows = data.population, jnp.arange(len(targets))
    num_strata = len(population.stratum_community)
    places, sizes = fellows(data, targets)
    bucket, node, before = (
        bucket_of(sizes),
        lookup(data.members, targets),
        materialized(lookup(data.members, places)),
    )
    weights = node_weights(params, population)

    def sum_before(values: Array, column: Array, width: int) -> Array:
        strata = materialized((rows[:, None] * width + column).ravel())
        summed = jnp.zeros(len(rows) * width, weights.dtype).at[strata].add(jnp.where(is_before, values, 0).ravel())
        return summed.reshape(len(rows), width)

    stratum, one = materialized(lookup(population.stratum, before)), jnp.ones((), weights.dtype)
    stratum_counts = sum_before(one, stratum, num_strata)
    community_counts = sum_before(one, lookup(population.stratum_community, stratum), len(population.community_sizes))
    groups = Groups(bucket, is_before.sum(1), matmul(stratum_counts, population.stratum_attributes), community_counts)
    scores = stratum_scores(params, population, groups)

    # The weight that each stratum has left, without the members that are in already.
    whole = jax.ops.segment_sum(weights, population.stratum, num_strata)[None]
    taken = sum_before(lookup(weights, before), stratum, num_strata)
    is_open = stratum_counts < jnp.diff(population.stratum_offsets)[None]
    scores = jnp.where(is_open, scores, -jnp.inf)
    scores -= jax.lax.stop_gradient(scores.max(1, keepdims=True))
    normaliser = (jnp.exp(scores) * jnp.maximum(whole - taken, 1e-7 * whole)).sum(1)
    return scores[rows, population.stratum[node]] + jnp.log(weights[node]) - jnp.log(normaliser)
