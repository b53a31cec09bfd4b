"""The probability of hyperedges, and the expected sizes and degrees that go with it.

With C_e and F_e the core and fringe members of e, p the seed's affinity and q the core group's:

    P_core(e)   = Σ_{s∈C_e} π_s ∏_{c∈C_e∖s} p(s, c) ∏_{c∉C_e} (1 − p(s, c))
    P_fringe(e) = ∏_{f∈F_e} q(C_e, f) ∏_{f∉F_e} (1 − q(C_e, f))

Absent members are never visited: each product is "nobody joins" times the odds of those who did.
"""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from noah_jax.affinities.tables import (
    Targets,
    dense_targets,
    log_affinity,
    log_affinity_listed,
    log_self_affinity,
    log_self_affinity_between,
)
from noah_jax.compute.arguments import with_checked_types
from noah_jax.compute.devices import map_reduce
from noah_jax.compute.numerics import TINY, exp_and_log1mexp, log1mexp, lookup, materialized, matmul
from noah_jax.errors import InputError
from noah_jax.models.noah.blocks import Block, group_mix
from noah_jax.models.noah.data import NoahData
from noah_jax.models.noah.params import Attachment, Params, Population, attachments


class Part(NamedTuple):
    """The core or the fringe, as a block sees it."""

    attachment: Attachment
    targets: Targets
    counts: Float[Array, " num_patterns"]


class Sums(NamedTuple):
    """One part's results for one block."""

    log_prob: Float[Array, " num_edges"]
    sizes: Float[Array, " num_sizes"]  # expected: per hyperedge for the core, per group for the fringe
    degrees: Float[Array, " num_patterns"]  # expected, for a node of each pattern that is not the seed


class BatchSums(NamedTuple):
    """Stacked per block, but for the degrees and the seed counts, which are summed. Every device has them all."""

    core: Sums
    fringe: Sums
    times_seed: Float[Array, " num_core"]
    edge_mask: Float[Array, "num_blocks num_edges"]
    group_count: Float[Array, "num_blocks num_groups"]


@with_checked_types
def log_prob(params: Params, data: NoahData) -> Float[Array, " num_edges"]:
    """log P_core(e) + log P_fringe(e): the exact probability that `sample` draws each hyperedge.

    Args:
        params: fitted or written down.
        data: from `prepare`, under any recipe.

    Returns:
        One value per hyperedge, in their order.

    Example:
        >>> jax.jit(noah_jax.log_prob)(state.params, data).shape
        (600,)
    """
    if data.blocks.sampled_patterns:
        raise InputError("log_prob is exact, and this data has only a sample of the patterns; use prepare")

    def of_batch(blocks: Block) -> Array:
        core, fringe, *_ = batch_sums(params, data, blocks, "paper")
        return jnp.where(blocks.edge_mask > 0, core.log_prob + fringe.log_prob, 0)

    return jax.lax.map(of_batch, data.blocks).T.ravel()[: data.num_edges]


# ----------------------------------------
# The two equations, for one block.


def _core_sums(
    core: Part,
    seed_probability: Float[Array, " num_core"],
    log_self_affinity: Float[Array, " num_patterns"],
    block: Block,
    recipe: str,
) -> tuple[Sums, Float[Array, " num_core"]]:
    """The core's sums, and how often each node is expected to be the seed."""
    num_rows = len(block.seed_pattern)
    by_tables = log_affinity_listed(core.attachment.logits, block.seeds, core.targets, binary=True)
    log_p = core.attachment.with_terms(by_tables, block.seed_pattern)
    p, log_absent = exp_and_log1mexp(log_p)
    own_log_p = lookup(log_self_affinity, block.seed_pattern)

    def sum_per_edge(values: Array) -> Array:
        """Padded hyperedges get 1, which is safe to divide by and to take the logarithm of."""
        return (1 - block.edge_mask).astype(values.dtype).at[block.core_edge].add(values, mode="drop")

    # w_es = π_s / Σ_{u∈C_e} π_u
    member_probability = lookup(seed_probability, block.core_node)
    mass = sum_per_edge(member_probability)
    weight = member_probability * lookup(jnp.append(1 / (mass + TINY), 0.0), block.core_edge)

    if recipe == "released":
        log_prob = _log_prob_of_averaged_seed(p, jnp.exp(own_log_p), weight, core.counts, block)
    else:
        # The seed is counted among the absent and in the odds of the present, which leaves p(s, s) to take out.
        nobody_else = matmul(log_absent, core.counts) - own_log_p
        peak, below_peak = _group_given_seed(nobody_else, log_p - log_absent, block)
        seed_share = weight if recipe == "footnote" else member_probability
        mixture = sum_per_edge(seed_share * lookup(below_peak, block.core_slot))
        log_prob = lookup(peak, block.edge_group) + jnp.log(mixture)

    # Sums of r(e, c) = Σ_s w_es p(s, c), where p(s, s) = 1.
    size_given_seed = matmul(p, core.counts) - jnp.expm1(own_log_p)
    sizes = sum_per_edge(weight * lookup(size_given_seed, block.core_row))
    degrees = matmul(jax.ops.segment_sum(weight, block.core_row, num_rows), p)
    times_seed = jax.ops.segment_sum(weight, block.core_node, len(seed_probability))
    return Sums(log_prob, sizes, degrees), times_seed


def _group_given_seed(
    nobody_else: Float[Array, " num_rows"], log_odds: Float[Array, "num_rows num_patterns"], block: Block
) -> tuple[Float[Array, " num_groups"], Float[Array, " num_slots"]]:
    """P(C_e | s) for each slot, as the largest logarithm in its group and a factor of at most 1."""
    pairs = block.present
    odds_of_present = pairs.repeats * lookup(log_odds.ravel(), pairs.index_in_table)
    by_slot = lookup(nobody_else, pairs.slot_row).at[pairs.slot].add(odds_of_present)
    peak = jax.ops.segment_max(jax.lax.stop_gradient(by_slot), pairs.slot_group, len(block.group_count))
    peak = jnp.where(block.group_count > 0, peak, 0.0)
    peak_of_slot = peak.at[pairs.slot_group].get(mode="fill", fill_value=jnp.inf)  # padded slots get a factor of 0
    return peak, jnp.exp(materialized(by_slot - peak_of_slot))


def _log_prob_of_averaged_seed(
    p: Float[Array, "num_rows num_patterns"],
    own_p: Float[Array, " num_rows"],
    weight: Float[Array, " num_core_memberships"],
    counts: Float[Array, " num_patterns"],
    block: Block,
) -> Float[Array, " num_edges"]:
    """log ∏_{c∈C_e} r(e, c) ∏_{c∉C_e} (1 − r(e, c)), which the authors' program takes for P_core."""
    num_edges = len(block.edge_mask)
    seed_share = jnp.zeros((num_edges, len(p)), p.dtype).at[block.core_edge, block.core_row].add(weight)
    r = jnp.minimum(matmul(seed_share, p), 1 - 1e-7)
    as_stranger = r[block.core_edge, block.seed_pattern[block.core_row]]
    as_member = as_stranger + weight * (1 - own_p[block.core_row])
    log_odds = jnp.log(as_member + TINY) - jnp.log1p(-as_stranger)
    return matmul(jnp.log1p(-r), counts) + jax.ops.segment_sum(log_odds, block.core_edge, num_edges)


def _fringe_sums(fringe: Part, block: Block) -> Sums:
    """The fringe's sums. An empty fringe is certain to stay away."""
    if len(fringe.counts) == 0:
        return Sums(jnp.zeros_like(block.edge_mask), jnp.zeros(block.group_count.shape), fringe.counts)
    by_tables = log_affinity_listed(fringe.attachment.logits, block.group_means, fringe.targets, binary=False)
    log_q = fringe.attachment.with_terms(by_tables, block.seed_pattern, group_mix(block))
    q, log_absent = exp_and_log1mexp(log_q)
    nobody = lookup(matmul(log_absent, fringe.counts), block.edge_group)
    log_odds = lookup((log_q - log_absent).ravel(), block.fringe_index)
    log_prob = nobody.at[block.fringe_edge].add(log_odds, mode="drop")
    return Sums(log_prob, matmul(q, fringe.counts), matmul(block.group_count.astype(q.dtype), q))


# ----------------------------------------
# A batch is the sum of its blocks, over all devices.


def batch_sums(params: Params, data: NoahData, blocks: Block, recipe: str) -> BatchSums:
    chex.assert_trees_all_equal_shapes(params[:3], data.initial_params[:3])
    dtype, (to_core, to_fringe) = params.core_logits.dtype, attachments(params, data.population)
    shared = (
        Part(to_core, data.core_targets, data.population.core.counts.astype(dtype)),
        Part(to_fringe, data.fringe_targets, data.population.fringe.counts.astype(dtype)),
        jax.nn.softmax(params.seed_logits),
        log_p_of_own_pattern(to_core, data),
    )

    def of_block(shared: tuple[Part, Part, Array, Array], block: Block) -> tuple[tuple, tuple]:
        core_part, fringe_part, seed_probability, own_log_p = shared
        if block.sampled_patterns:
            core_part, fringe_part = (_seen_by(block, part, side) for side, part in enumerate(shared[:2]))
            own_log_p = own_log_p[block.sampled_patterns[0].pattern]
        core, times_seed = _core_sums(core_part, seed_probability, own_log_p, block, recipe)
        fringe = _fringe_sums(fringe_part, block)
        # The counts travel with the sums, so that a step gathers once.
        counts = (block.edge_mask.astype(dtype), block.group_count.astype(dtype))
        return (core[:2], fringe[:2], counts), (core.degrees, fringe.degrees, times_seed)

    (core, fringe, counts), (core_degrees, fringe_degrees, times_seed) = map_reduce(of_block, shared, blocks, data.mesh)
    return BatchSums(Sums._make((*core, core_degrees)), Sums._make((*fringe, fringe_degrees)), times_seed, *counts)


def _seen_by(block: Block, part: Part, side: int) -> Part:
    """The part as a block sees it that has only a sample of the patterns."""
    assert block.sampled_patterns
    pattern, counts = block.sampled_patterns[side]
    sources = tuple(term.take(block.sampled_patterns[0].pattern) for term in part.attachment.sources)
    targets = tuple(term.take(pattern) for term in part.attachment.targets)
    attachment = part.attachment._replace(sources=sources, targets=targets)
    return Part(attachment, dense_targets(part.targets.values[pattern]), counts.astype(part.counts.dtype))


def log_p_of_own_pattern(core: Attachment, data: NoahData) -> Float[Array, " num_patterns"]:
    if data.learnt_shape:
        return log_self_affinity_between(core.logits, data.core_targets.values)
    return core.with_own_terms(log_self_affinity(core.logits, data.core_targets))


# ----------------------------------------
# The likelihood of padded rows, with no step on the host.


# Rows are scored so many entries of their tables at a time, which is 16 MB.
_BATCH_ENTRIES = 2**22


@with_checked_types
def log_prob_padded(
    params: Params,
    population: Population,
    members: Int[Array, "num_edges max_size"],
    mask: Bool[Array, "num_edges max_size"],
) -> Float[Array, " num_edges"]:
    """log P_core(e) + log P_fringe(e) for hyperedges as `sample` gives them.

    It works under ``jit``, ``vmap`` and ``grad``.

    Args:
        params: fitted or written down.
        population: ``data.population``, or from `unpack`.
        members: node indices, distinct within a row, in any order.
        mask: which of them count.

    Returns:
        One value per row, −inf for one without a core node.

    Example:
        >>> draw = jax.jit(noah_jax.sample, static_argnums=(3, 4))
        >>> members, mask, _ = draw(key, state.params, data.population, 100, 64)
        >>> bool(jax.jit(noah_jax.log_prob_padded)(state.params, data.population, members, mask).max() < 0)
        True
    """
    params, (core, fringe) = jax.tree.map(jnp.asarray, (params, population))
    to_core, to_fringe = attachments(params, Population(core, fringe))
    nowhere = jnp.zeros(len(core.nodes) + len(fringe.nodes), jnp.int32)
    is_core = nowhere.at[core.nodes].set(1) > 0
    pattern = nowhere.at[core.nodes].set(core.pattern).at[fringe.nodes].set(fringe.pattern)
    log_seed = nowhere.astype(params.seed_logits.dtype).at[core.nodes].set(jax.nn.log_softmax(params.seed_logits))

    def log_p_core(nodes: Array, in_core: Array, seeds: Array) -> Array:
        """Each member has a row, as if it were the seed. ``seeds`` are their patterns."""
        by_tables = log_affinity(to_core.logits, core.attributes[seeds], core.attributes, binary=True)
        log_p = to_core.with_terms(by_tables, seeds)
        log_absent = log1mexp(log_p)
        nobody_joins = (log_absent * core.counts[None]).sum(1)
        odds_of_members = jnp.where(in_core[None], (log_p - log_absent)[:, seeds], 0).sum(1)
        given_seed = nobody_joins + odds_of_members - jnp.diag(log_p[:, seeds])  # the seed does not join itself
        return jax.nn.logsumexp(log_seed[nodes] + given_seed, where=in_core | ~in_core.any())

    def log_p_fringe(nodes: Array, in_core: Array, in_fringe: Array, seeds: Array) -> Array:
        def mix(rows: Array) -> Array:
            return matmul((in_core / jnp.maximum(in_core.sum(), 1))[None], rows)

        by_tables = log_affinity(to_fringe.logits, mix(core.attributes[seeds]), fringe.attributes)
        log_q = to_fringe.with_terms(by_tables, seeds, mix)[0]
        log_absent = log1mexp(log_q)
        log_odds = (log_q - log_absent)[jnp.where(in_fringe, pattern[nodes], 0)]
        return (log_absent * fringe.counts).sum() + jnp.where(in_fringe, log_odds, 0).sum()

    def of_edge(row: tuple[Array, Array]) -> Array:
        padded_nodes, counts = row
        nodes = jnp.where(counts, padded_nodes, 0)
        in_core, in_fringe = counts & is_core[nodes], counts & ~is_core[nodes]
        seeds = jnp.where(in_core, pattern[nodes], 0)
        total = log_p_core(nodes, in_core, seeds)
        if len(fringe.nodes):
            total += log_p_fringe(nodes, in_core, in_fringe, seeds)
        return jnp.where(in_core.any(), total, -jnp.inf)

    width = members.shape[1] * max(*core.attributes.shape, len(fringe.counts))
    return jax.lax.map(of_edge, (jnp.asarray(members), jnp.asarray(mask)), batch_size=max(_BATCH_ENTRIES // width, 1))
