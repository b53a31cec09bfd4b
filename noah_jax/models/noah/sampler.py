"""Draws hyperedges: a seed, then the core group around it, then the fringe."""

from collections.abc import Callable
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from noah_jax.compute.arguments import with_checked_types
from noah_jax.compute.keys import Stream, streams, uniform
from noah_jax.compute.numerics import TINY, first_above, log1mexp, lookup, pick_category, running_sum
from noah_jax.data.padded import Sample, check_shape
from noah_jax.data.patterns import NodeSet
from noah_jax.errors import InputError, excerpt
from noah_jax.models.noah.bins import log_bounds
from noah_jax.models.noah.factors import (
    Factors,
    Summary,
    chance_given_joining,
    drawn_in_hyperedge,
    drawn_once,
    group_factors,
    seed_factors,
    summariser,
)
from noah_jax.models.noah.params import Attachment, Params, Population, attachments


class PartialEdges(NamedTuple):
    """Hyperedges in the making. A size keeps counting when its row is full."""

    members: Int[Array, "num_edges max_size"]
    sizes: Int[Array, " num_edges"]
    sums: Any  # of the members' summaries, while the core groups form


class Candidates(NamedTuple):
    """Who may join, and how strongly they are drawn."""

    part: NodeSet
    factors: Factors  # one row for each hyperedge
    seed: Int[Array, " num_edges"]  # it is a member already
    summary_of: Callable[[Array, Array, Array], Any] | None = None  # from (hyperedge, node, pattern)


class UniformDraws(NamedTuple):
    """The random numbers of a batch. Its hyperedges are numbered from ``first``, and only some are wanted."""

    stream: Stream
    first: Int[Array, ""] | int
    num_wanted: Int[Array, ""] | int

    def of(self, edge: Int[Array, "..."], turn: Int[Array, "..."] | int) -> Float[Array, "..."]:
        return uniform(self.stream, self.first + edge, turn)


@with_checked_types
def sample(
    key: PRNGKeyArray,
    params: Params,
    population: Population,
    num_edges: int,
    max_size: int,
    *,
    method: str | None = None,
) -> Sample:
    """Draws independent hyperedges, as rows of node indices that start with the seed.

    A hyperedge depends on the key and on its own number alone, so these are the first ones that `generate` gives.

    Args:
        key: the source of randomness.
        params: fitted or written down.
        population: ``data.population``, or from `unpack`.
        num_edges: static under ``jit``.
        max_size: the row length, static under ``jit``. Longer hyperedges are cut and flagged in ``overflow``.
        method: ``poisson``, the default, takes time in proportion to the output. ``bernoulli`` tosses a coin per
            node. Both have the same law.

    Returns:
        ``members``, padded with −1, their ``mask``, and an ``overflow`` flag per hyperedge.

    Example:
        >>> draw = jax.jit(noah_jax.sample, static_argnums=(3, 4))
        >>> members, mask, overflow = draw(key, state.params, data.population, 100, 64)
        >>> members.shape, bool(overflow.any())
        ((100, 64), False)
    """
    check_shape(num_edges, max_size)
    if method not in (None, *METHODS):
        raise InputError(f"there is no method {excerpt(method)}; choose from {', '.join(METHODS)}")
    return Sample.from_sizes(*draw(key, (params, population), 0, num_edges, num_edges, max_size, method or "poisson"))


def draw(
    key: PRNGKeyArray,
    model: tuple[Params, Population],
    first: Int[Array, ""] | int,
    count: Int[Array, ""] | int,
    num_rows: int,
    max_size: int,
    method: str = "poisson",
) -> tuple[Int[Array, "num_rows max_size"], Int[Array, " num_rows"]]:
    """The members and true sizes of ``count`` hyperedges from number ``first`` on. Further rows hold only seeds."""
    params, (core, fringe) = jax.tree.map(jnp.asarray, model)
    chex.assert_shape(params.seed_logits, core.nodes.shape)
    chex.assert_shape([params.core_logits, params.fringe_logits], (core.attributes.shape[1], 2, 2))
    for_seeds, for_core, for_fringe, *for_bits = (
        UniformDraws(s, first, count) for s in streams(key, 3 + len(core.terms))
    )
    to_core, to_fringe = (_with_bits_drawn(for_bits, own) for own in attachments(params, Population(core, fringe)))
    join, edges = METHODS[method], jnp.arange(num_rows, dtype=jnp.int32)

    def values_of(edge: Array, node: Array, pattern: Array, seed_values: tuple[Array, ...] = ()) -> tuple[Array, ...]:
        """Each term's values for members of core groups. Without those of their seeds, they are the seeds."""
        found = []
        for index, term in enumerate(to_core.sources):
            values = term.take(pattern).values_by_row()
            if term.affinity.redraw == "hyperedge":
                if seed_values:
                    seed_bits = lookup(seed_values[index], edge)
                    values = chance_given_joining(term, to_core.params[index], values, seed_bits)
                values = drawn_in_hyperedge(for_bits[index].stream, values, first + edge, node)
            found.append(values)
        return tuple(found)

    # 1. A seed, by π.
    place = pick_category(params.seed_logits, for_seeds.of(edges[None], jnp.arange(2)[:, None]))
    seed, seed_pattern = lookup(core.nodes, place), lookup(core.pattern, place)
    seed_values = values_of(edges, seed, seed_pattern)
    partial = PartialEdges(jnp.pad(seed[:, None], ((0, 0), (0, max_size - 1))), jnp.ones_like(seed), None)

    # 2. Each other core node, by p(seed, node).
    candidates = Candidates(core, seed_factors(to_core, lookup(core.attributes, seed_pattern), seed_values), seed)
    if len(fringe.nodes) == 0:
        return join(for_core, partial, candidates)[:2]
    summary = summariser(to_fringe, core)

    def summary_of(edge: Array, node: Array, pattern: Array) -> Summary:
        return summary(pattern, values_of(edge, node, pattern, seed_values))

    partial = partial._replace(sums=summary(seed_pattern, seed_values))
    members, sizes, sums = join(for_core, partial, candidates._replace(summary_of=summary_of))

    # 3. Each fringe node, by q(core group, node).
    mean = jax.tree.map(lambda total: total / jnp.expand_dims(sizes, range(1, total.ndim)), sums)
    candidates = Candidates(fringe, group_factors(to_fringe, mean), seed)
    return join(for_fringe, PartialEdges(members, sizes, None), candidates)[:2]


def _with_bits_drawn(for_terms: list[UniformDraws], attachment: Attachment) -> Attachment:
    sources, targets = (
        tuple(drawn_once(draws.stream, term) for draws, term in zip(for_terms, terms, strict=True))
        for terms in (attachment.sources, attachment.targets)
    )
    return attachment._replace(sources=sources, targets=targets)


# ----------------------------------------
# Lets each node of the core, or of the fringe, join each hyperedge with its own probability. There are two methods.


# A *batch slot* makes one hyperedge at a time, and several work side by side.
# Over so many hyperedges a slot's work evens out, so that few slots wait at the end.
_EDGES_PER_SLOT = 16
# With fewer slots, starting the kernels of a turn costs more than running them.
_LEAST_SLOTS = 128
# Where p is 1 in float32, the interval is longer than any skip, which is at most −log 2⁻²⁴.
_LOG_CERTAIN, _CERTAIN_LENGTH = -1e-7, 20.0


def _join_by_coins(draws: UniformDraws, partial: PartialEdges, candidates: Candidates) -> PartialEdges:
    """Goes through the nodes, and tosses a coin in every hyperedge for each."""
    part, edge = candidates.part, jnp.arange(len(partial.sizes))
    p = jnp.exp(candidates.factors.toward_all(part)).T

    def toss(place: Array, partial: PartialEdges) -> PartialEdges:
        node, pattern = (jnp.full(edge.shape, values[place]) for values in (part.nodes, part.pattern))
        joins = draws.of(edge, place) < p[part.pattern[place]]
        return _with_members(partial, candidates, edge, node, pattern, joins)

    return jax.lax.fori_loop(0, part.counts.sum(), toss, partial)


class BatchSlots(NamedTuple):
    """Of n slots, slot i walks along the lines of the hyperedges i, i + n, i + 2n and so on."""

    edge: Int[Array, " num_slots"]
    turn: Int[Array, " num_slots"]  # on this line
    position: Float[Array, " num_slots"]
    last_hit: Int[Array, " num_slots"]


def _join_by_skipping(draws: UniformDraws, partial: PartialEdges, candidates: Candidates) -> PartialEdges:
    """Lays the nodes on a line, each as an interval of length λ = −log(1 − p), under a unit Poisson process.

    An interval holds a point with probability exactly p. After a hit the walk restarts at the end of that
    interval, so no node comes twice and nothing has to be merged. Nodes of one pattern, or of one bin, lie
    together as a *segment*, so a hit is found by a search among the segments.
    """
    part, factors, num_edges = candidates.part, candidates.factors, len(partial.sizes)
    segments = part.bins or part
    log_p = log_bounds(factors, part.bins) if part.bins else factors.toward_all(part)
    lengths = jnp.where(log_p > _LOG_CERTAIN, _CERTAIN_LENGTH, -log1mexp(log_p))
    ends = running_sum(lengths * segments.counts[None])
    # Rotating the nodes of a segment evens out float32 rounding, which would favour some places.
    rotation = draws.of(jnp.arange(num_edges), 0)
    num_slots = min(num_edges, max(num_edges // _EDGES_PER_SLOT, _LEAST_SLOTS))

    def advance(walk: tuple[BatchSlots, PartialEdges]) -> tuple[BatchSlots, PartialEdges]:
        slots, partial = walk
        edge = jnp.minimum(slots.edge, num_edges - 1)

        # Skip to the next point, and find the segment that it lies in.
        position = slots.position - jnp.log(draws.of(edge, 2 * slots.turn + 1))
        segment = first_above(ends, edge, position)
        entry = edge * ends.shape[1] + segment
        start, count = lookup(segments.starts, segment), lookup(segments.counts, segment)
        begin = jnp.where(segment > 0, lookup(ends.ravel(), jnp.maximum(entry - 1, 0)), 0)
        end = lookup(ends.ravel(), entry)
        is_on_line = position < end

        # Find the node within the segment.
        length = jnp.maximum(end - begin, TINY) / jnp.maximum(count, 1)
        within = jnp.minimum((position - begin) / length, count - 1).astype(jnp.int32)
        rotated = within + (lookup(rotation, edge) * count).astype(jnp.int32)
        place = jnp.maximum(start + jnp.where(rotated < count, rotated, rotated - count), 0)
        # Rounding can leave the walk inside the interval that it has just hit.
        joins = is_on_line & (start + within > slots.last_hit) & (count > 0) & (slots.edge < draws.num_wanted)
        pattern = segment
        if part.bins:  # thin the candidate from its bin's bound to its own probability
            pattern = lookup(part.bins.grouped_patterns, place)
            kept_share = jnp.exp(factors.toward(part, edge, pattern) - lookup(log_p.ravel(), entry))
            joins &= draws.of(edge, 2 * slots.turn + 2) < kept_share

        # Walk on from the end of the node's interval, or start on the slot's next line.
        partial = _with_members(partial, candidates, edge, lookup(segments.grouped_nodes, place), pattern, joins)
        past_hit = jnp.maximum(position, begin + (within + 1) * length)
        onwards = BatchSlots(slots.edge, slots.turn + 1, past_hit, jnp.maximum(slots.last_hit, start + within))
        at_next_line = at_start(slots.edge + num_slots)
        return jax.tree.map(lambda on, off: jnp.where(is_on_line, on, off), onwards, at_next_line), partial

    def at_start(edge: Array) -> BatchSlots:
        return BatchSlots(edge, jnp.zeros_like(edge), jnp.zeros(num_slots, ends.dtype), jnp.full_like(edge, -1))

    first_slots = at_start(jnp.arange(num_slots, dtype=jnp.int32))
    return jax.lax.while_loop(lambda walk: walk[0].edge.min() < draws.num_wanted, advance, (first_slots, partial))[1]


def _with_members(
    partial: PartialEdges,
    candidates: Candidates,
    edge: Array,
    node: Array,
    pattern: Array,
    joins: Bool[Array, " count"],
) -> PartialEdges:
    joins &= node != lookup(candidates.seed, edge)
    row = jnp.where(joins, edge, len(partial.sizes))  # the others are dropped
    members = partial.members.at[row, lookup(partial.sizes, edge)].set(node, mode="drop", wrap_negative_indices=False)

    def add(totals: Array, rows: Array | int) -> Array:
        return totals.at[row].add(rows, mode="drop", wrap_negative_indices=False)

    sums = (
        jax.tree.map(add, partial.sums, candidates.summary_of(edge, node, pattern)) if candidates.summary_of else None
    )
    return PartialEdges(members, add(partial.sizes, 1), sums)


METHODS = {"bernoulli": _join_by_coins, "poisson": _join_by_skipping}
