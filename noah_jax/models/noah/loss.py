"""NoAHFit's objective, summed over blocks and devices."""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from noah_jax.affinities.tables import log_self_affinity
from noah_jax.models.noah.blocks import Block
from noah_jax.models.noah.data import NoahData
from noah_jax.models.noah.likelihood import Part, Terms, core_terms, fringe_terms
from noah_jax.models.noah.params import Params, tie_off_diagonals
from noah_jax.models.noah.penalties import sorted_error
from noah_jax.training.devices import map_reduce

Weight = float | Float[Array, ""]


class NoahInfo(NamedTuple):
    """The loss and its terms. ``loss = core_loss + fringe_loss``; a penalty with weight 0 reads 0."""

    loss: Float[Array, ""]
    core_loss: Float[Array, ""]
    fringe_loss: Float[Array, ""]
    negative_log_likelihood: Float[Array, ""]
    degree_penalty: Float[Array, ""]
    size_penalty: Float[Array, ""]


class BatchTerms(NamedTuple):
    """Stacked per block, but for the degrees and the seed counts, which are summed. Every device has them all."""

    core: Terms
    fringe: Terms
    times_seed: Float[Array, " num_core"]
    edge_mask: Float[Array, "num_blocks num_edges"]
    group_count: Float[Array, "num_blocks num_groups"]


def log_prob(params: Params, data: NoahData) -> Float[Array, " num_edges"]:
    """log P_core(e) + log P_fringe(e): the exact probability that `sample` draws each hyperedge.

    It is the same for every recipe.
    """

    def of_batch(blocks: Block) -> Array:
        core, fringe, *_ = _terms(params, data, blocks, "paper")
        return core.log_prob + fringe.log_prob

    return jax.lax.map(of_batch, data.blocks).T.ravel()[: data.num_edges]


def loss(
    params: Params,
    data: NoahData,
    *,
    w_degree: Weight = 0.01,
    w_size: Weight = 1.0,
    batch: int | Int[Array, ""] | None = None,
) -> Float[Array, ""]:
    """−Σ_e log P(e) + w_degree · L_degree + w_size · L_size, under the recipe that ``data`` was prepared for.

    If ``data`` holds minibatches, ``batch`` picks the one to estimate from; None averages over all of them.
    """
    if batch is None and data.num_batches > 1:
        of_batch = jax.checkpoint(lambda index: loss_terms(params, data, w_degree, w_size, index).loss)
        return jax.lax.map(of_batch, jnp.arange(data.num_batches)).mean()
    return loss_terms(params, data, w_degree, w_size, 0 if batch is None else batch).loss


def loss_terms(params: Params, data: NoahData, w_degree: Weight, w_size: Weight, batch: int | Array) -> NoahInfo:
    """The loss as one batch estimates it, which is exact if there is only one."""
    if data.recipe == "released":
        params = tie_off_diagonals(params)
    blocks, real_sizes = jax.tree.map(lambda leaf: leaf[batch], (data.blocks, data.sizes))
    core, fringe, times_seed, mask, group_count = _terms(params, data, blocks, data.recipe)
    scale = data.num_batches
    likelihood = -scale * jnp.stack([jnp.sum(core.log_prob * mask), jnp.sum(fringe.log_prob * mask)])

    degree_penalty = size_penalty = jnp.zeros_like(likelihood)
    if not _is_static_zero(w_degree):
        if data.num_batches > 1:  # one batch sees too few seeds, so take their expected counts
            times_seed = data.num_edges * jax.nn.softmax(params.seed_logits)
        pattern = data.population.core.pattern
        gain_as_seed = -jnp.expm1(log_self_affinity(params.core_logits, data.core_targets))
        core_degrees = scale * core.degrees[pattern] + times_seed * gain_as_seed[pattern]
        core_error = sorted_error(core_degrees, jnp.ones_like(pattern), data.degrees[0])
        fringe_error = sorted_error(scale * fringe.degrees, data.population.fringe.counts, data.degrees[1])
        degree_penalty = jnp.stack([core_error, fringe_error])
    if not _is_static_zero(w_size):
        core_error = sorted_error(core.sizes.ravel(), mask.ravel().astype(jnp.int32), real_sizes[0])
        size_penalty = size_penalty.at[0].set(core_error)
        if len(data.population.fringe.nodes):
            fringe_error = sorted_error(fringe.sizes.ravel(), group_count.ravel().astype(jnp.int32), real_sizes[1])
            size_penalty = size_penalty.at[1].set(fringe_error)

    by_part = likelihood + w_degree * degree_penalty + w_size * size_penalty
    return NoahInfo(by_part.sum(), by_part[0], by_part[1], likelihood.sum(), degree_penalty.sum(), size_penalty.sum())


def _is_static_zero(weight: Weight) -> bool:
    return isinstance(weight, int | float) and weight == 0


def _terms(params: Params, data: NoahData, blocks: Block, recipe: str) -> BatchTerms:
    chex.assert_trees_all_equal_shapes(tuple(params), tuple(data.initial_params))
    dtype = params.core_logits.dtype
    shared = (
        Part(params.core_logits, data.core_targets, data.population.core.counts.astype(dtype)),
        Part(params.fringe_logits, data.fringe_targets, data.population.fringe.counts.astype(dtype)),
        jax.nn.softmax(params.seed_logits),
        log_self_affinity(params.core_logits, data.core_targets),
    )

    def of_block(shared: tuple[Part, Part, Array, Array], block: Block) -> tuple[tuple, tuple]:
        core, times_seed = core_terms(shared[0], *shared[2:], block, recipe)
        fringe = fringe_terms(shared[1], block)
        # The counts travel with the terms, so that a step gathers once.
        counts = (block.edge_mask.astype(dtype), block.group_count.astype(dtype))
        return (core[:2], fringe[:2], counts), (core.degrees, fringe.degrees, times_seed)

    (core, fringe, counts), (core_degrees, fringe_degrees, times_seed) = map_reduce(of_block, shared, blocks, data.mesh)
    return BatchTerms(Terms._make((*core, core_degrees)), Terms._make((*fringe, fringe_degrees)), times_seed, *counts)
