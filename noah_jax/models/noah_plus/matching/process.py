"""One run of degree matching. Hyperedges grow side by side in *batch slots*, which share the draws of each step.

A slot first inherits from its parent. It then takes the other members in blocks that double the hyperedge: the first
distinct nodes among its draws, which is the same as Gumbel top-k. With one slot, and blocks of one member, this is
`reference.match_degrees` exactly. With more, a draw does not see what the others do in the same step.
"""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, UInt32

from noah_jax.compute.arguments import with_checked_types
from noah_jax.compute.compiling import Compiled
from noah_jax.compute.keys import Stream, streams, uniform, uniform_pair
from noah_jax.compute.numerics import any_in_batch, lookup, materialized, pick_in_rows
from noah_jax.compute.threads import in_order
from noah_jax.data.padded import Sample, check_shape
from noah_jax.data.ragged import Edges, offsets_of
from noah_jax.models.generator import Request, Sampler
from noah_jax.models.noah_plus.matching import record as records
from noah_jax.models.noah_plus.matching.draws import ByDraw, BySlot, Draws, Which, running_count, share_out
from noah_jax.models.noah_plus.matching.layout import (
    MOST_REFUSALS,
    SPENT_SHARE,
    Matching,
    Scores,
    block_size,
    calibrated_scores,
    fitness,
)
from noah_jax.models.noah_plus.matching.quotas import edges_by_run, quota_of_run
from noah_jax.models.noah_plus.matching.record import Record
from noah_jax.models.noah_plus.params import Groups, PlusParams, TermTables, joined, no_members, term_tables
from noah_jax.models.noah_plus.population import bucket_of
from noah_jax.models.noah_plus.sum_trees import SumTrees, draw_nodes, make_sum_trees, with_weights
from noah_jax.models.streaming import nth_key

# A slot *misses* if none of its draws may join. It then asks for four times as many, and after so many misses a pass
# over all nodes is cheaper.
_MOST_MISSES = 4
# Weights are kept between this and its inverse, so that their sum is a positive number in float32.
_LEAST_WEIGHT = 1e-25
# Several runs with so many memberships in all take about as long as the slower compiler adds.
_LONG_MEMBERSHIPS = 2**20


class Run(NamedTuple):
    """Hyperedge i of the result is ``members[offsets[j] : offsets[j + 1]]``, with j = ``order[i]``."""

    members: Int[Array, " num_memberships"]
    order: Int[Array, " num_edges"]


class Constants(NamedTuple):
    """What stays the same through a run."""

    stream: Stream
    params: PlusParams
    tables: TermTables
    matching: Matching
    weights: Float[Array, " num_nodes"]


class BatchSlots(NamedTuple):
    """All but the turn start from 0 with each hyperedge."""

    turn: BySlot  # past the last one, the slot is idle
    groups: Groups
    feature_sums: Float[Array, "num_slots num_features"]
    hashes: UInt32[Array, "num_slots num_hash_keys"]
    taken_by_pattern: Int[Array, "num_slots num_patterns"]
    misses: BySlot
    refusals: BySlot


class Progress(NamedTuple):
    step: Int[Array, ""]
    slots: BatchSlots
    trees: SumTrees
    record: Record


@with_checked_types
def match_degrees(key: PRNGKeyArray, params: PlusParams, matching: Matching, max_size: int | None = None) -> Sample:
    """Draws a whole hypergraph with the observed sizes and families, and with degrees close to the observed ones.

    These are the hyperedges that `generate` gives for the same key, as rows in the order of joining. For a model of
    streamed data they are those of its first run.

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
    check_shape(matching.num_edges, max_size)
    (members, order), offsets = jax.jit(run)(key, params, matching), jnp.asarray(matching.quota.offsets)
    rows = members.at[offsets[order][:, None] + jnp.arange(max_size)[None]].get(mode="clip")
    return Sample.from_sizes(rows, jnp.diff(offsets)[order])


def run(key: PRNGKeyArray, params: PlusParams, matching: Matching) -> Run:
    """`match_degrees` without the padding, which one huge hyperedge would force on all."""
    params = with_communities(params, matching)
    for_order, for_steps = streams(key, 2)
    degrees = matching.quota.degrees  # which are 0 for the nodes of other runs
    weights = jnp.where(degrees > 0, degrees + 0.5, SPENT_SHARE) * jnp.exp(lookup(params.node, matching.nodes))
    constants = Constants(for_steps, params, term_tables(params, matching.patterns.terms), matching, weights)
    slots = _fresh_slots(matching, jnp.arange(matching.num_slots, dtype=jnp.int32))
    record = records.empty_record(matching)
    trees = make_sum_trees(matching.strata, _weights_now(constants, record, jnp.arange(len(weights))))
    begun = Progress(jnp.zeros((), jnp.int32), slots, trees, record)

    def goes_on(progress: Progress) -> Bool[Array, ""]:
        return any_in_batch(progress.slots.turn.min() < matching.num_edges)

    ended = jax.lax.while_loop(goes_on, functools.partial(_step, constants), begun)
    order = jnp.argsort(uniform(for_order, jnp.arange(matching.num_edges), 0), stable=False)
    return Run(lookup(matching.nodes, ended.record.members), order)


_compiled_run, _compiled_long_run = Compiled(run), Compiled(run, runs_long=True)


def with_communities(params: PlusParams, matching: Matching) -> PlusParams:
    """Params for the matching's round number of communities. Host arrays stay on the host."""
    pad = np.pad if isinstance(params.cohesion, np.ndarray) else jnp.pad
    return params._replace(cohesion=pad(params.cohesion, (0, matching.num_communities - len(params.cohesion))))


def _step(constants: Constants, progress: Progress) -> Progress:
    (step, slots, trees, record), matching, quota = progress, constants.matching, constants.matching.quota
    turn, length = jnp.minimum(slots.turn, matching.num_edges - 1), slots.groups.length
    is_busy, (size, _, parent, shared) = slots.turn == turn, (lookup(field, turn) for field in quota.shapes)

    # What each slot wants. A child waits until its parent is whole.
    parent_size = lookup(quota.shapes.sizes, parent)
    inherits = (parent != turn) & (shared > 0) & (length == 0) & (slots.refusals < MOST_REFUSALS / 2)
    is_ready = is_busy & (~inherits | (lookup(record.lengths, parent) == parent_size))
    wanted = is_ready * jnp.where(inherits, shared, jnp.minimum(block_size(length), size - length))
    needed = (is_ready & inherits) * jnp.minimum(parent_size, matching.num_draws)
    draws = share_out(matching.num_draws, needed, ~inherits * wanted << 2 * jnp.minimum(slots.misses, _MOST_MISSES - 1))
    is_used, turn_of_draw = jnp.arange(matching.num_draws) < draws.starts[-1], draws.spread(turn)
    is_inherited, uses = draws.spread(inherits) & is_used, lookup(quota.expected_uses, turn_of_draw)

    # The candidates. A parent's members get back the degree that was kept for this child, and race by their weights.
    uniform_draws = jnp.vstack(uniform_pair(constants.stream, step, jnp.arange(2 * len(uses)).reshape(2, -1)))
    scores = _scores(constants, slots, turn)
    of_parent = record.members.at[draws.spread(lookup(quota.offsets, parent)) + draws.places].get(mode="clip")
    of_model, is_fit = _by_model(constants, progress, turn, scores, draws, uniform_draws)
    node = materialized(jnp.where(is_inherited, of_parent, of_model))
    pattern, community = lookup(matching.pattern, node), lookup(matching.community, node)
    kept_for_child = jnp.where(is_inherited, uses * draws.spread(shared / parent_size), 0)
    unspent = jnp.maximum(lookup(record.unspent, node) + kept_for_child, SPENT_SHARE)
    times = -jnp.log(uniform_draws[0]) / (unspent * jnp.exp(scores[0][draws.slot, pattern]))
    times = jnp.fmin(times, 1 / _LEAST_WEIGHT)  # also if the params are not numbers
    is_early = draws.are_earliest(jnp.where(is_inherited, times, jnp.inf), wanted)
    is_free = is_used & ~records.are_taken(record, draws.slot, turn_of_draw, node)

    # A slot takes the first distinct ones that it wants.
    is_good = is_free & jnp.where(is_inherited, is_early, is_fit)
    record, is_good = records.first_draws(record, draws.slot, turn_of_draw, node, is_good)
    rank, num_good = draws.ranks(is_good)
    is_chosen = is_good & (rank < draws.spread(wanted))

    # A last block that would make a repeat is refused, unless the real hyperedge is one.
    hashes = slots.hashes.at[draws.slot].add(is_chosen[:, None] * lookup(matching.hash_keys, node))
    ends = (num_good > 0) & (length + jnp.minimum(num_good, wanted) == size)
    time = step * len(turn) + jnp.arange(len(turn), dtype=step.dtype)
    record, is_repeat = records.with_sets(record, hashes, time, ends)
    is_refused = is_repeat & (slots.refusals < MOST_REFUSALS) & ~lookup(quota.may_repeat, turn)
    joins = materialized(is_chosen & ~draws.spread(is_refused))

    # The rest of the parent is taken too, so that the other members come from outside it.
    is_taken, spent = joins | (is_inherited & ~draws.spread(is_refused)), joins * uses - kept_for_child
    place = draws.spread(lookup(quota.offsets, turn) + length) + rank
    record = records.with_members(record, turn_of_draw, node, place, joins)
    record, is_once = records.with_taken(record, draws.slot, turn_of_draw, node, spent, is_taken)
    trees = with_weights(trees, matching.strata, node, _weights_now(constants, record, node), is_once)
    patterns = matching.patterns
    attribute_sums = patterns.added_to(slots.groups.attribute_sums, draws.slot, pattern, joins)
    slots = BatchSlots(
        slots.turn,
        joined(slots.groups, attribute_sums, patterns.terms, draws.slot, pattern, community, joins),
        slots.feature_sums.at[draws.slot].add(joins[:, None] * lookup(patterns.features, pattern)),
        jnp.where(is_refused[:, None], slots.hashes, hashes),
        slots.taken_by_pattern.at[draws.slot, pattern].add(is_taken.astype(jnp.int32)),
        jnp.where(num_good > 0, 0, slots.misses + (jnp.diff(draws.starts) > 0)),
        slots.refusals + is_refused,
    )
    return Progress(step + 1, _refilled(matching, slots, is_busy & (slots.groups.length == size)), trees, record)


def _scores(constants: Constants, slots: BatchSlots, turn: BySlot) -> Scores:
    """They are −∞ outside the first community, and for a pattern whose nodes are all taken."""
    matching = constants.matching
    by_pattern, by_community = calibrated_scores(
        constants.params, constants.tables, matching.calibration, matching.patterns, slots.groups, slots.feature_sums
    )
    first = jnp.where(slots.groups.length == 0, lookup(matching.quota.shapes.first_communities, turn), -1)[:, None]
    is_elsewhere = (first >= 0) & (jnp.arange(matching.num_communities)[None] != first)
    # A node is most like itself, so with many attributes nearly all draws would else be of members.
    is_used_up = slots.taken_by_pattern == matching.pattern_sizes[None]
    return jnp.where(is_used_up, -jnp.inf, by_pattern), jnp.where(is_elsewhere, -jnp.inf, by_community)


def _by_model(
    constants: Constants,
    progress: Progress,
    turn: BySlot,
    scores: Scores,
    draws: Draws,
    uniform_draws: Float[Array, "4 num_draws"],
) -> tuple[ByDraw, Which]:
    """Nodes from the sum trees, which may be taken, and which of them pass the test of their `fitness`.

    The slot that has missed most gets nodes that are free and need no test.
    """
    (_, slots, trees, record), matching, (by_pattern, by_community) = progress, constants.matching, scores
    uses = lookup(matching.quota.expected_uses, turn)
    nodes = draw_nodes(trees, matching.strata, by_pattern, by_community, draws.slot, uniform_draws[:3])
    is_fit = uniform_draws[3] < fitness(lookup(record.unspent, nodes), draws.spread(uses))

    def from_all_nodes(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        slot, everyone = slots.misses.argmax(), jnp.arange(len(matching.nodes))
        scores = lookup(by_pattern[slot], matching.pattern) + lookup(by_community[slot], matching.community)
        is_taken = records.are_taken(record, slot, turn[slot], everyone)
        scores = jnp.where(is_taken, -jnp.inf, scores)
        weights = jnp.exp(scores - scores.max()) * _weights_now(constants, record, everyone)
        weights *= fitness(record.unspent, uses[slot])
        # Some node has to be found, or the run would never end, even if the params are not numbers.
        weights = jnp.where(is_taken, 0, jnp.fmin(jnp.fmax(weights, _LEAST_WEIGHT), 1 / _LEAST_WEIGHT))
        is_own = is_stuck & (draws.slot == slot)
        free = pick_in_rows(weights[None], 0, uniform_draws[0])
        return jnp.where(is_own, free, state[0]), state[1] | is_own, jnp.zeros((), bool)

    # A loop of no or one turn, since `cond` would always run under `vmap`.
    is_stuck = slots.misses.max() >= _MOST_MISSES
    return jax.lax.while_loop(lambda state: state[2], from_all_nodes, (nodes, is_fit, any_in_batch(is_stuck)))[:2]


def _weights_now(constants: Constants, record: Record, node: Int[Array, " count"]) -> Float[Array, " count"]:
    unspent_share = lookup(record.unspent, node) / jnp.maximum(lookup(constants.matching.quota.degrees, node), 1)
    return lookup(constants.weights, node) * unspent_share.clip(SPENT_SHARE, 1)


def _fresh_slots(matching: Matching, turn: BySlot) -> BatchSlots:
    bucket, zeros = bucket_of(matching.quota.shapes.sizes.at[turn].get(mode="clip")), jnp.zeros_like(turn)
    groups = no_members(bucket, matching.patterns.attributes, matching.num_communities, matching.patterns.terms)
    sums, hashes = (
        jnp.zeros((len(turn), x.shape[1]), x.dtype) for x in (matching.patterns.features, matching.hash_keys)
    )
    taken = jnp.zeros((len(turn), len(matching.pattern_sizes)), jnp.int32)
    return BatchSlots(turn, groups, sums, hashes, taken, zeros, zeros)


def _refilled(matching: Matching, slots: BatchSlots, is_done: Bool[Array, " num_slots"]) -> BatchSlots:
    """Gives the next hyperedges to the slots that are done."""
    fresh = _fresh_slots(matching, slots.turn.max() + running_count(is_done))
    return jax.tree.map(
        lambda new, old: jnp.where(jnp.expand_dims(is_done, range(1, old.ndim)), new, old), fresh, slots
    )


# ----------------------------------------
# Streams whole runs of degree matching.


def runs_long(matching: Matching, num_edges: int) -> bool:
    """Whether the request, or the gathers of listed attributes, repay the slower compiler."""
    is_long = num_edges > matching.num_edges * max(_LONG_MEMBERSHIPS / matching.num_memberships, 1)
    return is_long or matching.patterns.listed is not None


def compiled_run(matching: Matching, num_edges: int) -> Compiled:
    return _compiled_long_run if runs_long(matching, num_edges) else _compiled_run


def stream(
    params: PlusParams, matching: Matching, request: Request, kept: Mapping[str, np.ndarray] | None = None
) -> Sampler:
    """The runs of one whole hypergraph after another. A run is in random order, so any range of it is a fair part.

    Only the runs that reach into this process's parts are made, and its devices take them in turn. The model's
    parameters, as ``kept``, give the runs after the first.
    """
    counts = edges_by_run(kept) if kept else np.array([matching.num_edges])
    starts, num_edges = offsets_of(counts), request.num_edges or int(counts.sum())
    parts = request.division.own_parts(num_edges).values()
    devices = request.mesh.local_devices if request.mesh else [None]
    inputs = [jax.device_put((with_communities(params, matching), matching), device) for device in devices]
    program = compiled_run(matching, num_edges)

    def tasks() -> Iterator[tuple[int, list[range]]]:
        """The number of each run, and the places in it that are wanted."""
        for number in range(-(-num_edges // starts[-1]) * len(counts)):
            whole, run = divmod(number, len(counts))
            first = whole * starts[-1] + starts[run]
            places = (range(max(part.start - first, 0), min(part.stop - first, counts[run])) for part in parts)
            if wanted := list(filter(None, places)):
                yield number, wanted

    def one_run(key: PRNGKeyArray, task: tuple[int, list[range]]) -> Edges:
        number, wanted = task
        (params, own), quota = inputs[number % len(inputs)], matching.quota
        if (run := number % len(counts)) and kept:
            own = dataclasses.replace(own, quota=(quota := quota_of_run(kept, np.asarray(matching.nodes), run)))
        members, order = jax.device_get(program(nth_key(key, number), params, own))
        order = order[order < counts[run]]
        rows = np.concatenate([order[places.start : places.stop] for places in wanted])
        return Edges(quota.offsets.astype(np.int64), members).take(rows).as_sets()

    return lambda key: in_order(functools.partial(one_run, key), tasks())
