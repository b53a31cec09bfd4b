"""One growth step for many hyperedges at once: draw a stratum, then a node of it that is not a member yet."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from noah_jax.base.numerics import TINY, lookup, pick_in_each_row
from noah_jax.noah_plus.layout.population import PlusPopulation, bucket_of
from noah_jax.noah_plus.params import Groups, PlusParams, joined, no_members, stratum_scores

_TOTAL_TICKETS = 2**30  # which leaves room in 32 bits for rounding each weight up


class Urn(NamedTuple):
    """Node weights as whole numbers of tickets, so that members can be taken out exactly."""

    cumulative: Int[Array, " num_nodes+1"]  # over the nodes, ordered by stratum
    ticket_weight: Float[Array, " num_strata"]


class Growing(NamedTuple):
    members: Int[Array, "count max_size"]
    groups: Groups


def make_urn(weights: Float[Array, " num_nodes"], population: PlusPopulation) -> Urn:
    """Each stratum gets tickets in proportion to its number of nodes. A positive weight gets at least one."""
    stratum_weight = jax.ops.segment_sum(weights, population.stratum, len(population.stratum_community))
    ticket_weight = stratum_weight / (jnp.diff(population.stratum_offsets) * (_TOTAL_TICKETS / len(weights)))
    tickets = jnp.ceil(weights / (lookup(ticket_weight, population.stratum) + TINY)).astype(jnp.int32)
    return Urn(jnp.cumsum(jnp.pad(lookup(tickets, population.grouped_nodes), (1, 0))), ticket_weight)


def begin(sizes: Int[Array, " count"], max_size: int, population: PlusPopulation) -> Growing:
    num_communities = len(population.community_sizes)
    groups = no_members(bucket_of(sizes), population.pattern_attributes, num_communities, population.terms)
    return Growing(jnp.zeros((len(sizes), max_size), jnp.int32), groups)


def draw_next(
    key: PRNGKeyArray,
    params: PlusParams,
    population: PlusPopulation,
    growing: Growing,
    urn: Urn,
) -> Int[Array, " count"]:
    """The next member of each hyperedge."""
    stratum_key, ticket_key = jax.random.split(key)
    members, groups = growing
    rows = jnp.arange(len(members))

    def tickets_before(place: Array) -> Array:
        return lookup(urn.cumulative, place)

    member_place, member_stratum = lookup(population.place, members), lookup(population.stratum, members)
    is_member = jnp.arange(members.shape[1])[None] < groups.length[:, None]
    held = jnp.where(is_member, tickets_before(member_place + 1) - tickets_before(member_place), 0)
    whole = jnp.diff(tickets_before(population.stratum_offsets))
    left = jnp.tile(whole[None], (len(rows), 1)).at[rows[:, None], member_stratum].add(-held)
    scores = jnp.where(left > 0, stratum_scores(params, population, groups), -jnp.inf)
    weights = jnp.exp(scores - scores.max(1, keepdims=True)) * left * urn.ticket_weight[None]
    stratum = pick_in_each_row(weights, jax.random.uniform(stratum_key, rows.shape))

    # The first node up to which the stratum has more free tickets than the one drawn.
    ticket = jax.random.randint(ticket_key, rows.shape, 0, jnp.maximum(left[rows, stratum], 1))
    held = jnp.where(member_stratum == stratum[:, None], held, 0)
    first, last = population.stratum_offsets[stratum], population.stratum_offsets[stratum + 1] - 1

    def narrow(bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bounds
        middle = (low + high) // 2
        free = tickets_before(middle + 1) - tickets_before(first) - (held * (member_place <= middle[:, None])).sum(1)
        return jnp.where(free > ticket, low, jnp.minimum(middle + 1, high)), jnp.where(free > ticket, middle, high)

    place, _ = jax.lax.while_loop(lambda bounds: (bounds[0] < bounds[1]).any(), narrow, (first, last))
    return lookup(population.grouped_nodes, place)


def add_members(
    growing: Growing, population: PlusPopulation, node: Int[Array, " count"], joins: Bool[Array, " count"]
) -> Growing:
    (members, groups), stratum = growing, population.stratum[node]
    pattern, community = population.stratum_pattern[stratum], population.stratum_community[stratum]
    # A node that does not join lands in the row's padding.
    members = members.at[jnp.arange(len(node)), groups.length].set(node, mode="drop")
    return Growing(members, joined(groups, population.pattern_attributes, population.terms, pattern, community, joins))
