"""Lets each node of the core, or of the fringe, join each hyperedge with its own probability. There are two methods."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from noah_jax.base.numerics import TINY, first_above, log1mexp, lookup, running_sum
from noah_jax.base.threefry import Stream, uniform
from noah_jax.data.patterns import NodeSet
from noah_jax.noah.sampling.bins import log_bounds
from noah_jax.noah.sampling.factors import Factors

# A *lane* makes one hyperedge at a time, and several work side by side.
# Over so many hyperedges a lane's work evens out, so that few lanes wait at the end.
_EDGES_PER_LANE = 16
# With fewer lanes, starting the kernels of a turn costs more than running them.
_LEAST_LANES = 128
# Where p is 1 in float32, the interval is longer than any skip, which is at most −log 2⁻²⁴.
_LOG_CERTAIN, _CERTAIN_LENGTH = -1e-7, 20.0


class Draft(NamedTuple):
    """Hyperedges in the making. A size keeps counting when its row is full."""

    members: Int[Array, "num_edges max_size"]
    sizes: Int[Array, " num_edges"]
    sums: Any  # of the members' summaries, while the core groups form


class Invitation(NamedTuple):
    """Who may join, and how strongly they are drawn."""

    part: NodeSet
    factors: Factors  # one row for each hyperedge
    seed: Int[Array, " num_edges"]  # it is a member already
    summary_of: Callable[[Array, Array, Array], Any] | None = None  # from (hyperedge, node, pattern)


class Chance(NamedTuple):
    """The random numbers of a batch. Its hyperedges are numbered from ``first``, and only some are wanted."""

    stream: Stream
    first: Int[Array, ""] | int
    num_wanted: Int[Array, ""] | int

    def of(self, edge: Int[Array, "..."], turn: Int[Array, "..."] | int) -> Float[Array, "..."]:
        return uniform(self.stream, self.first + edge, turn)


def join_by_coins(chance: Chance, draft: Draft, invitation: Invitation) -> Draft:
    """Goes through the nodes, and tosses a coin in every hyperedge for each."""
    part, edge = invitation.part, jnp.arange(len(draft.sizes))
    p = jnp.exp(invitation.factors.toward_all(part)).T

    def toss(place: Array, draft: Draft) -> Draft:
        node, pattern = (jnp.full(edge.shape, values[place]) for values in (part.nodes, part.pattern))
        joins = chance.of(edge, place) < p[part.pattern[place]]
        return _with_members(draft, invitation, edge, node, pattern, joins)

    return jax.lax.fori_loop(0, part.counts.sum(), toss, draft)


class Lanes(NamedTuple):
    """Of n lanes, lane i walks along the lines of the hyperedges i, i + n, i + 2n and so on."""

    edge: Int[Array, " num_lanes"]
    turn: Int[Array, " num_lanes"]  # on this line
    position: Float[Array, " num_lanes"]
    last_hit: Int[Array, " num_lanes"]


def join_by_skipping(chance: Chance, draft: Draft, invitation: Invitation) -> Draft:
    """Lays the nodes on a line, each as an interval of length λ = −log(1 − p), under a unit Poisson process.

    An interval holds a point with probability exactly p. After a hit the walk restarts at the end of that
    interval, so no node comes twice and nothing has to be merged. Nodes of one pattern, or of one bin, lie
    together as a *stretch*, so a hit is found by a search among the stretches.
    """
    part, factors, num_edges = invitation.part, invitation.factors, len(draft.sizes)
    stretches = part.bins or part
    log_p = log_bounds(factors, part.bins) if part.bins else factors.toward_all(part)
    lengths = jnp.where(log_p > _LOG_CERTAIN, _CERTAIN_LENGTH, -log1mexp(log_p))
    ends = running_sum(lengths * stretches.counts[None])
    # Rotating the nodes of a stretch evens out float32 rounding, which would favour some places.
    rotation = chance.of(jnp.arange(num_edges), 0)
    num_lanes = min(num_edges, max(num_edges // _EDGES_PER_LANE, _LEAST_LANES))

    def advance(walk: tuple[Lanes, Draft]) -> tuple[Lanes, Draft]:
        lanes, draft = walk
        edge = jnp.minimum(lanes.edge, num_edges - 1)

        # Skip to the next point, and find the stretch that it lies in.
        position = lanes.position - jnp.log(chance.of(edge, 2 * lanes.turn + 1))
        stretch = first_above(ends, edge, position)
        entry = edge * ends.shape[1] + stretch
        start, count = lookup(stretches.starts, stretch), lookup(stretches.counts, stretch)
        begin = jnp.where(stretch > 0, lookup(ends.ravel(), jnp.maximum(entry - 1, 0)), 0)
        end = lookup(ends.ravel(), entry)
        is_on_line = position < end

        # Find the node within the stretch.
        length = jnp.maximum(end - begin, TINY) / jnp.maximum(count, 1)
        within = jnp.minimum((position - begin) / length, count - 1).astype(jnp.int32)
        rotated = within + (lookup(rotation, edge) * count).astype(jnp.int32)
        place = jnp.maximum(start + jnp.where(rotated < count, rotated, rotated - count), 0)
        # Rounding can leave the walk inside the interval that it has just hit.
        joins = is_on_line & (start + within > lanes.last_hit) & (count > 0) & (lanes.edge < chance.num_wanted)
        pattern = stretch
        if part.bins:  # thin the candidate from its bin's bound to its own chance
            pattern = lookup(part.bins.grouped_patterns, place)
            kept_share = jnp.exp(factors.toward(part, edge, pattern) - lookup(log_p.ravel(), entry))
            joins &= chance.of(edge, 2 * lanes.turn + 2) < kept_share

        # Walk on from the end of the node's interval, or start on the lane's next line.
        draft = _with_members(draft, invitation, edge, lookup(stretches.grouped_nodes, place), pattern, joins)
        past_hit = jnp.maximum(position, begin + (within + 1) * length)
        onwards = Lanes(lanes.edge, lanes.turn + 1, past_hit, jnp.maximum(lanes.last_hit, start + within))
        at_next_line = at_start(lanes.edge + num_lanes)
        return jax.tree.map(lambda on, off: jnp.where(is_on_line, on, off), onwards, at_next_line), draft

    def at_start(edge: Array) -> Lanes:
        return Lanes(edge, jnp.zeros_like(edge), jnp.zeros(num_lanes, ends.dtype), jnp.full_like(edge, -1))

    first_lanes = at_start(jnp.arange(num_lanes, dtype=jnp.int32))
    return jax.lax.while_loop(lambda walk: walk[0].edge.min() < chance.num_wanted, advance, (first_lanes, draft))[1]


def _with_members(
    draft: Draft, invitation: Invitation, edge: Array, node: Array, pattern: Array, joins: Bool[Array, " count"]
) -> Draft:
    joins &= node != lookup(invitation.seed, edge)
    row = jnp.where(joins, edge, len(draft.sizes))  # the others are dropped
    members = draft.members.at[row, lookup(draft.sizes, edge)].set(node, mode="drop", wrap_negative_indices=False)

    def add(totals: Array, rows: Array | int) -> Array:
        return totals.at[row].add(rows, mode="drop", wrap_negative_indices=False)

    sums = jax.tree.map(add, draft.sums, invitation.summary_of(edge, node, pattern)) if invitation.summary_of else None
    return Draft(members, add(draft.sizes, 1), sums)


METHODS = {"bernoulli": join_by_coins, "poisson": join_by_skipping}
