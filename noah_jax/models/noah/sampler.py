"""Draws hyperedges: a seed, then the core group around it, then the fringe."""

import functools
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from noah_jax.affinities.tables import log_affinity_to_set
from noah_jax.base.errors import InputError, excerpt
from noah_jax.base.numerics import (
    TINY,
    draw_categorical,
    first_above,
    log1mexp,
    lookup,
    matmul,
    running_sum,
)
from noah_jax.data.padded import Sample
from noah_jax.data.patterns import AttributeColumns, NodeSet, add_attributes, padded_to_runs
from noah_jax.models.noah.attachment import attachments
from noah_jax.models.noah.params import AnyParams, Population

_GAPS_PER_DRAW = 4
_MANY_PATTERNS = 128

LogAffinity = Float[Array, "num_patterns num_edges"]


class Draft(NamedTuple):
    """Hyperedges in the making. A size keeps counting when its row is full."""

    members: Int[Array, "num_edges max_size"]
    sizes: Int[Array, " num_edges"]
    attribute_sums: AttributeColumns | None  # kept while the core group forms
    composition: Float[Array, "num_patterns num_edges"] | None = None  # so is this, if there are typed columns


def sample(
    key: PRNGKeyArray,
    params: AnyParams,
    population: Population,
    num_edges: int,
    max_size: int,
    *,
    method: str | None = None,
) -> Sample:
    """Draws independent hyperedges, as rows of node indices that start with the seed.

    Args:
        key: the source of randomness.
        params: fitted or written down.
        population: ``data.population``, or from `unpack`.
        num_edges: static under ``jit``.
        max_size: the row length, static under ``jit``. Longer hyperedges are cut and flagged in ``overflow``.
        method: ``bernoulli`` tosses a coin per node; ``poisson`` takes time in proportion to the output.
            Both have the same law. None picks by the number of nodes.

    Returns:
        ``members``, padded with −1, their ``mask``, and an ``overflow`` flag per hyperedge.

    Example:
        >>> members, mask, overflow = noah_jax.sample(key, state.params, data.population, 100, 64)
        >>> members.shape, bool(overflow.any())
        ((100, 64), False)
    """
    members, sizes = draw(key, params, population, num_edges, max_size, method or best_method(population))
    return Sample.from_sizes(members, sizes)


def best_method(population: Population) -> str:
    return "bernoulli" if len(population.core.nodes) + len(population.fringe.nodes) <= 64 else "poisson"


def draw(
    key: PRNGKeyArray, params: AnyParams, population: Population, num_edges: int, max_size: int, method: str
) -> tuple[Int[Array, "num_edges max_size"], Int[Array, " num_edges"]]:
    """Members and true sizes. The hyperedges do not depend on ``max_size``."""
    if method not in _METHODS:
        raise InputError(f"there is no method {excerpt(method)}; choose from {', '.join(_METHODS)}")
    if min(num_edges, max_size) < 1:
        raise InputError(f"num_edges is {num_edges} and max_size is {max_size}; both must be at least 1")
    attach = _METHODS[method]
    params, (core, fringe) = jax.tree.map(jnp.asarray, (params, population))
    chex.assert_shape(params.seed_logits, core.nodes.shape)
    chex.assert_shape([params.core_logits, params.fringe_logits], (core.attributes.shape[1], 2, 2))
    seed_key, core_key, fringe_key = jax.random.split(key, 3)

    place = draw_categorical(seed_key, params.seed_logits, num_edges)
    seed, seed_pattern = lookup(core.nodes, place), lookup(core.pattern, place)
    members = jnp.pad(seed[:, None], ((0, 0), (0, max_size - 1)))
    nothing = jnp.zeros((core.attributes.shape[1] + 1, num_edges), params.core_logits.dtype)
    seed_attributes = add_attributes(nothing, jnp.arange(num_edges), core, seed_pattern, jnp.ones(num_edges, bool))
    draft = Draft(members, jnp.ones_like(seed), seed_attributes if len(fringe.nodes) else None)

    core, fringe = padded_to_runs(core), padded_to_runs(fringe)
    to_core, to_fringe = attachments(params, Population(core, fringe))
    if core.terms and len(fringe.nodes):
        draft = draft._replace(composition=jax.nn.one_hot(seed_pattern, len(core.counts), axis=0))
    log_p = log_affinity_to_set(params.core_logits, seed_attributes, core, binary=True)
    draft = attach(core_key, draft, core, to_core.with_terms(log_p.T, seed_pattern).T, seed)
    if draft.attribute_sums is not None:
        log_q = log_affinity_to_set(
            params.fringe_logits, draft.attribute_sums / draft.sizes[None], fringe, binary=False
        )
        if draft.composition is not None:
            mix = functools.partial(matmul, (draft.composition / draft.sizes[None]).T)
            log_q = to_fringe.with_terms(log_q.T, jnp.arange(len(core.counts)), mix).T
        draft = attach(fringe_key, Draft(draft.members, draft.sizes, None), fringe, log_q, seed)
    return draft.members, draft.sizes


def _attach_by_coins(key: PRNGKeyArray, draft: Draft, part: NodeSet, log_p: LogAffinity, seed: Array) -> Draft:
    joins = jax.random.bernoulli(key, jnp.exp(log_p)[part.pattern]) & (part.nodes[:, None] != seed[None])
    rank = running_sum(joins.astype(jnp.float32)).astype(jnp.int32)
    column = jnp.where(joins, draft.sizes[None] + rank - 1, draft.members.shape[1])
    members = draft.members.at[jnp.arange(len(seed))[None], column].set(part.nodes[:, None], mode="drop")
    sums = draft.attribute_sums
    if sums is not None:
        sums = sums.at[:-1].add(matmul(part.attributes[part.pattern].T, joins.astype(sums.dtype)))
    composition = None if draft.composition is None else draft.composition.at[part.pattern].add(joins)
    return Draft(members, draft.sizes + rank[-1], sums, composition)


class Walk(NamedTuple):
    """Where some hyperedges stand on their lines."""

    turn: Int[Array, ""]
    edge: Int[Array, " count"]
    position: Float[Array, " count"]
    last_hit: Int[Array, " count"]
    draft: Draft


def _attach_by_skipping(key: PRNGKeyArray, draft: Draft, part: NodeSet, log_p: LogAffinity, seed: Array) -> Draft:
    """Lays the nodes on a line, each as an interval of length λ = −log(1 − p), under a unit Poisson process.

    An interval holds a point with probability exactly p. After a hit the walk restarts at the end of that
    interval, so no node comes twice and nothing has to be merged.
    """
    num_edges = len(seed)
    ends = running_sum(-log1mexp(log_p) * part.counts[:, None])
    last_pattern = len(part.starts) - 1
    line_length = ends[last_pattern]
    # Rotating the nodes of a pattern evens out float32 rounding, which would favour some places.
    rotation = jax.random.bits(jax.random.fold_in(key, 0), (num_edges,), jnp.uint32)

    def next_hit(walk: Walk, gap: Array) -> Walk:
        edge, position = walk.edge, walk.position + gap
        pattern = jnp.minimum(first_above(ends, edge, position), last_pattern)
        flat_index = pattern * num_edges + edge
        begin = jnp.where(pattern > 0, lookup(ends.ravel(), jnp.maximum(flat_index - num_edges, 0)), 0.0)
        start, count = lookup(part.starts, pattern), lookup(part.counts, pattern)
        rate = jnp.maximum(lookup(ends.ravel(), flat_index) - begin, TINY) / count
        within = jnp.minimum(jnp.maximum((position - begin) / rate, 0).astype(jnp.int32), count - 1)
        rotated = (within + (lookup(rotation, edge) % count.astype(jnp.uint32)).astype(jnp.int32)) % count
        node = lookup(part.grouped_nodes, start + rotated)
        # Rounding can leave the walk inside the interval that it has just hit.
        joins = (position < lookup(line_length, edge)) & (start + within > walk.last_hit) & (node != lookup(seed, edge))
        position = jnp.maximum(position, begin + (within + 1) * rate)
        draft = _add(walk.draft, edge, part, node, pattern, joins)
        return Walk(walk.turn, edge, position, jnp.maximum(walk.last_hit, start + within), draft)

    def next_hits(walk: Walk) -> Walk:
        gaps = jax.random.exponential(jax.random.fold_in(key, walk.turn), (_GAPS_PER_DRAW, num_edges), ends.dtype)
        walk = jax.lax.fori_loop(0, _GAPS_PER_DRAW, lambda i, walk: next_hit(walk, lookup(gaps[i], walk.edge)), walk)
        return walk._replace(turn=walk.turn + 1)

    def is_under_way(walk: Walk) -> Array:
        return walk.position < lookup(line_length, walk.edge)

    walk = Walk(jnp.int32(1), jnp.arange(num_edges), jnp.zeros_like(line_length), jnp.full_like(seed, -1), draft)
    if last_pattern > _MANY_PATTERNS and num_edges >= 64:
        # A turn is costly then, and sizes are skewed. So the last few hyperedges go on alone.
        few = num_edges // 16
        walk = jax.lax.while_loop(lambda walk: is_under_way(walk).sum() > few, next_hits, walk)
        rest = jnp.argsort(~is_under_way(walk))[:few]
        walk = walk._replace(edge=rest, position=walk.position[rest], last_hit=walk.last_hit[rest])
    return jax.lax.while_loop(lambda walk: is_under_way(walk).any(), next_hits, walk).draft


def _add(draft: Draft, edge: Array, part: NodeSet, node: Array, pattern: Array, joins: Bool[Array, " count"]) -> Draft:
    # A node that does not join lands in the row's padding, where the next one overwrites it.
    members = draft.members.at[edge, lookup(draft.sizes, edge)].set(node, mode="drop", unique_indices=True)
    sums = None if draft.attribute_sums is None else add_attributes(draft.attribute_sums, edge, part, pattern, joins)
    composition = None if draft.composition is None else draft.composition.at[pattern, edge].add(joins)
    return Draft(members, draft.sizes.at[edge].add(joins, mode="promise_in_bounds"), sums, composition)


_METHODS = {"bernoulli": _attach_by_coins, "poisson": _attach_by_skipping}
