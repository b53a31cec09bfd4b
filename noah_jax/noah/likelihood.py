"""The probability of the hyperedges of one block, and the expected sizes and degrees that go with it.

With C_e and F_e the core and fringe members of e, p the seed's affinity and q the core group's:

    P_core(e)   = Σ_{s∈C_e} π_s ∏_{c∈C_e∖s} p(s, c) ∏_{c∉C_e} (1 − p(s, c))
    P_fringe(e) = ∏_{f∈F_e} q(C_e, f) ∏_{f∉F_e} (1 − q(C_e, f))

Absent members are never visited: each product is "nobody joins" times the odds of those who did.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from noah_jax.affinities.forms.tables import Targets, log_affinity_listed
from noah_jax.base.numerics import TINY, exp_and_log1mexp, lookup, materialized, matmul
from noah_jax.noah.attachment import Attachment
from noah_jax.noah.layout.blocks import Block, group_mix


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


def core_sums(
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


def fringe_sums(fringe: Part, block: Block) -> Sums:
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
