"""One run of degree matching. Hyperedges grow side by side in *batch slots*, and a step offers each slot a node.

With one slot this is `reference.match_degrees` exactly. With more, a slot does not see what the others do in the
same step.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, UInt32

from noah_jax.compute.arguments import with_checked_types
from noah_jax.compute.compiling import compiled
from noah_jax.compute.keys import Stream, streams, uniform
from noah_jax.compute.numerics import any_in_batch, lookup, pick_in_each_row, running_sum
from noah_jax.compute.threads import in_order
from noah_jax.data.padded import Sample, check_shape
from noah_jax.data.ragged import Edges
from noah_jax.models.generator import Sampler
from noah_jax.models.noah_plus.matching import record as records
from noah_jax.models.noah_plus.matching.layout import (
    MOST_REFUSALS,
    PAIR_DELAY,
    REUSE_TRIES,
    SPENT_SHARE,
    Matching,
    calibrated_scores,
)
from noah_jax.models.noah_plus.matching.record import Record
from noah_jax.models.noah_plus.matching.sum_trees import SumTrees, draw_nodes, make_sum_trees, with_weights
from noah_jax.models.noah_plus.params import Groups, PlusParams, TermTables, joined, no_members, term_tables
from noah_jax.models.noah_plus.population import bucket_of
from noah_jax.models.streaming import nth_key

# The trees also offer a hyperedge's own members. After so many steps of those alone, a pass over all nodes is cheaper.
_MOST_MISSES = 3
# Weights are kept between this and its inverse, so that their sum is a positive number in float32.
_LEAST_WEIGHT = 1e-25


class Run(NamedTuple):
    """Hyperedge i of the result is ``members[offsets[j] : offsets[j + 1]]``, with j = ``order[i]``."""

    members: Int[Array, " num_memberships"]
    order: Int[Array, " num_edges"]


class Constants(NamedTuple):
    """What stays the same through a run. The last two are in the order of making."""

    stream: Stream
    params: PlusParams
    tables: TermTables
    matching: Matching
    weights: Float[Array, " num_nodes"]
    sizes: Int[Array, " num_edges"]
    first_communities: Int[Array, " num_edges"]


class BatchSlots(NamedTuple):
    """All but the turn start from 0 with each hyperedge."""

    turn: Int[Array, " num_slots"]  # past the last one, the slot is idle
    groups: Groups
    feature_sums: Float[Array, "num_slots num_features"]
    hashes: UInt32[Array, "num_slots num_hash_keys"]
    parent: Int[Array, " num_slots"]  # 1 + the turn of the earlier hyperedge that it takes members from
    misses: Int[Array, " num_slots"]
    refusals: Int[Array, " num_slots"]


class Progress(NamedTuple):
    step: Int[Array, ""]
    slots: BatchSlots
    trees: SumTrees
    record: Record


@with_checked_types
def match_degrees(key: PRNGKeyArray, params: PlusParams, matching: Matching, max_size: int | None = None) -> Sample:
    """Draws a whole hypergraph with the observed sizes, and with degrees close to the observed ones.

    These are the hyperedges that `generate` gives for the same key, as rows in the order of joining.

    Args:
        key: the source of randomness.
        params: from `unpack`, or changed.
        matching: from `prepare_matching`.
        max_size: the row length, static under ``jit``. Default: the largest size.

    Returns:
        ``members``, padded with −1, their ``mask``, and an ``overflow`` flag per hyperedge.

    Example:
        >>> params, matching = noah_plus.unpack(plus_model)[0], noah_plus.prepare_matching(plus_model)
        >>> int(jax.jit(noah_plus.match_degrees)(key, params, matching).mask.sum()) == real.num_memberships
        True
    """
    max_size = matching.max_size if max_size is None else max_size
    check_shape(len(matching.first_communities), max_size)
    (members, order), offsets = jax.jit(run)(key, params, matching), jnp.asarray(matching.offsets)
    rows = members.at[offsets[order][:, None] + jnp.arange(max_size)[None]].get(mode="clip")
    return Sample.from_sizes(rows, jnp.diff(offsets)[order])


def run(key: PRNGKeyArray, params: PlusParams, matching: Matching) -> Run:
    """`match_degrees` without the padding, which one huge hyperedge would force on all."""
    params = with_communities(params, matching)
    for_orders, for_steps = streams(key, 2)
    sizes = jnp.diff(matching.offsets)
    # Two random orders, from one sort: that of making, in which pairs come late, and that of the result.
    uniform_draws = uniform(for_orders, jnp.arange(len(sizes))[None], jnp.arange(2)[:, None])
    delays = jnp.pad(PAIR_DELAY * (sizes <= 2)[None], ((0, 1), (0, 0)))
    by_turn, order = jnp.argsort(uniform_draws + delays, stable=False)
    weights = (matching.degrees + 0.5) * jnp.exp(lookup(params.node, matching.nodes))
    tables = term_tables(params, matching.patterns.terms)
    constants = Constants(
        for_steps, params, tables, matching, weights, sizes[by_turn], matching.first_communities[by_turn]
    )

    trees, record = make_sum_trees(matching.strata, weights), records.empty_record(matching, matching.offsets[by_turn])
    slots = _fresh_slots(constants, jnp.arange(matching.num_slots, dtype=jnp.int32))
    begun = Progress(jnp.zeros((), jnp.int32), slots, trees, record)

    def goes_on(progress: Progress) -> Bool[Array, ""]:
        return any_in_batch(progress.slots.turn.min() < len(sizes))

    ended = jax.lax.while_loop(goes_on, functools.partial(_step, constants), begun)
    return Run(lookup(matching.nodes, ended.record.members), order)


_compiled_run = compiled(run)


def with_communities(params: PlusParams, matching: Matching) -> PlusParams:
    """Params for the matching's round number of communities. Host arrays stay on the host."""
    pad = np.pad if isinstance(params.cohesion, np.ndarray) else jnp.pad
    return params._replace(cohesion=pad(params.cohesion, (0, matching.num_communities - len(params.cohesion))))


def _step(constants: Constants, progress: Progress) -> Progress:
    (step, slots, trees, record), matching = progress, constants.matching
    slot, num_edges = jnp.arange(matching.num_slots, dtype=jnp.int32), len(constants.sizes)
    for_parent, (for_reuse, for_refusal), for_tries, for_model = _uniform_draws_of_step(constants, step)
    is_busy, turn = slots.turn < num_edges, jnp.minimum(slots.turn, num_edges - 1)
    length, bucket = slots.groups.length, slots.groups.bucket

    # The candidates: some members of an earlier hyperedge, which is the slot's *parent*, and some nodes by the model.
    fellow = records.some_members(record, turn, for_parent[:1])[:, 0]
    parent = jnp.where(
        slots.parent > 0, slots.parent - 1, records.some_hyperedge(record, matching, fellow, for_parent[1])
    )
    reused = records.some_members(record, parent, for_tries)
    drawn = _by_model(constants, progress, turn, for_model.reshape(-1, 3, len(slot)))
    candidates = jnp.column_stack([reused, drawn])

    # The first that may join is taken. After a miss, only the model's draws are repeated.
    may_reuse = (length > 0) & (slots.misses == 0) & (slots.refusals < MOST_REFUSALS / 2)
    reuses = may_reuse & (for_reuse < lookup(matching.calibration.reuse, bucket))
    is_offered = jnp.column_stack([reuses[:, None] & (lookup(record.unspent, reused) > 0), jnp.ones(drawn.shape, bool)])
    is_good = is_offered & ~records.are_members(record, slot[:, None], turn[:, None], candidates)
    node, is_found = candidates[slot, is_good.argmax(1)], is_busy & is_good.any(1)
    parent = jnp.where(reuses, (parent + 1) * is_good[:, :REUSE_TRIES].any(1), slots.parent)

    # A last member that would make a repeat may be refused.
    hashes = slots.hashes + lookup(matching.hash_keys, node)
    ends = is_found & (length + 1 == lookup(constants.sizes, turn))
    record, is_repeat = records.with_sets(record, hashes, step * len(slot) + slot, ends)
    may_refuse = is_repeat & (slots.refusals < MOST_REFUSALS)
    is_refused = may_refuse & (for_refusal < lookup(matching.calibration.novelty, bucket))
    joins = is_found & ~is_refused

    record, is_noted = records.with_members(record, matching, turn, node, joins)
    trees = with_weights(trees, matching.strata, node, _weights_now(constants, record, node), is_noted)
    patterns, pattern = matching.patterns, lookup(matching.pattern, node)
    slots = BatchSlots(
        slots.turn,
        joined(slots.groups, patterns.attributes, patterns.terms, pattern, lookup(matching.community, node), joins),
        slots.feature_sums + joins[:, None] * lookup(patterns.features, pattern),
        jnp.where(joins[:, None], hashes, slots.hashes),
        parent,
        jnp.where(is_busy & ~is_found, slots.misses + 1, 0),
        slots.refusals + is_refused,
    )
    return Progress(step + 1, _refilled(constants, slots, joins & ends), trees, record)


def _uniform_draws_of_step(constants: Constants, step: Int[Array, ""]) -> list[Float[Array, "some num_slots"]]:
    """A slot's uniform numbers: two for its parent, two for its decisions, one for each try, three for each draw."""
    counts, num_slots = [2, 2, REUSE_TRIES, 3 * constants.matching.num_draws], constants.matching.num_slots
    numbers = jnp.arange(sum(counts) * num_slots).reshape(-1, num_slots)
    return jnp.split(uniform(constants.stream, step, numbers), np.cumsum(counts[:-1]))


def _by_model(
    constants: Constants,
    progress: Progress,
    turn: Int[Array, " num_slots"],
    uniform_draws: Float[Array, "num_draws 3 num_slots"],
) -> Int[Array, "num_slots num_draws"]:
    """Nodes from the sum trees, which may be members. The slot that has missed most gets a draw without its members."""
    (_, slots, trees, record), matching = progress, constants.matching
    by_pattern, by_community = calibrated_scores(
        constants.params, constants.tables, matching.calibration, matching.patterns, slots.groups, slots.feature_sums
    )
    first_community = jnp.where(slots.groups.length == 0, lookup(constants.first_communities, turn), -1)
    draw = functools.partial(draw_nodes, trees, matching.strata, by_pattern, by_community, first_community)
    nodes = jax.vmap(draw, out_axes=1)(uniform_draws)

    def without_members(state: tuple[Array, Array]) -> tuple[Array, Array]:
        slot, everyone = slots.misses.argmax(), jnp.arange(len(matching.nodes))
        scores = lookup(by_pattern[slot], matching.pattern) + lookup(by_community[slot], matching.community)
        is_member = records.are_members(record, slot, turn[slot], everyone)
        scores = jnp.where(is_member, -jnp.inf, scores)
        weights = jnp.exp(scores - scores.max()) * _weights_now(constants, record, everyone)
        # Some node has to be found, or the run would never end, even if the params are not numbers.
        weights = jnp.where(is_member, 0, jnp.fmin(jnp.fmax(weights, _LEAST_WEIGHT), 1 / _LEAST_WEIGHT))
        node = pick_in_each_row(weights[None], uniform_draws[0, 0, slot][None])[0]
        return state[0].at[slot].set(jnp.where(is_stuck, node, nodes[slot])), jnp.zeros((), bool)

    # A loop of no or one turn, since `cond` would always run under `vmap`.
    is_stuck = slots.misses.max() >= _MOST_MISSES
    return jax.lax.while_loop(lambda state: state[1], without_members, (nodes, any_in_batch(is_stuck)))[0]


def _weights_now(constants: Constants, record: Record, node: Int[Array, " count"]) -> Float[Array, " count"]:
    unspent_share = lookup(record.unspent, node) / lookup(constants.matching.degrees, node)
    return lookup(constants.weights, node) * jnp.maximum(unspent_share, SPENT_SHARE)


def _fresh_slots(constants: Constants, turn: Int[Array, " num_slots"]) -> BatchSlots:
    matching, zeros = constants.matching, jnp.zeros_like(turn)
    bucket = bucket_of(lookup(constants.sizes, jnp.minimum(turn, len(constants.sizes) - 1)))
    groups = no_members(bucket, matching.patterns.attributes, matching.num_communities, matching.patterns.terms)
    sums, hashes = (
        jnp.zeros((len(turn), x.shape[1]), x.dtype) for x in (matching.patterns.features, matching.hash_keys)
    )
    return BatchSlots(turn, groups, sums, hashes, zeros, zeros, zeros)


def _refilled(constants: Constants, slots: BatchSlots, is_done: Bool[Array, " num_slots"]) -> BatchSlots:
    """Gives the next hyperedges to the slots that are done."""
    rank = running_sum(is_done[None].astype(jnp.float32))[0].astype(slots.turn.dtype)
    fresh = _fresh_slots(constants, slots.turn.max() + rank)
    return jax.tree.map(
        lambda new, old: jnp.where(jnp.expand_dims(is_done, range(1, old.ndim)), new, old), fresh, slots
    )


# ----------------------------------------
# Streams whole runs of degree matching.


def stream(params: PlusParams, matching: Matching, num_edges: int) -> Sampler:
    """Whole runs, the last one cut short. Their hyperedges are in random order, so that thins it at random."""
    per_run, offsets = len(matching.first_communities), np.asarray(matching.offsets, np.int64)
    inputs = jax.device_put((with_communities(params, matching), matching))

    def one_run(key: PRNGKeyArray, index: int) -> Edges:
        members, order = jax.device_get(_compiled_run(nth_key(key, index), *inputs))
        return Edges(offsets, members).take(order[: num_edges - index * per_run]).as_sets()

    return lambda key: in_order(functools.partial(one_run, key), range(-(-num_edges // per_run)))
