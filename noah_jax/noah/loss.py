"""NoAHFit's objective, summed over blocks and devices."""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from noah_jax.affinities.forms.tables import dense_targets, log_self_affinity, log_self_affinity_between, table_penalty
from noah_jax.affinities.terms import penalty_of
from noah_jax.base.errors import InputError
from noah_jax.noah.attachment import Attachment, attachments
from noah_jax.noah.layout.blocks import Block
from noah_jax.noah.layout.prepare import NoahData
from noah_jax.noah.likelihood import Part, Sums, core_sums, fringe_sums
from noah_jax.noah.params import Params, tie_off_diagonals
from noah_jax.noah.penalties import sorted_error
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


class BatchSums(NamedTuple):
    """Stacked per block, but for the degrees and the seed counts, which are summed. Every device has them all."""

    core: Sums
    fringe: Sums
    times_seed: Float[Array, " num_core"]
    edge_mask: Float[Array, "num_blocks num_edges"]
    group_count: Float[Array, "num_blocks num_groups"]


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
        core, fringe, *_ = _sums(params, data, blocks, "paper")
        return core.log_prob + fringe.log_prob

    return jax.lax.map(of_batch, data.blocks).T.ravel()[: data.num_edges]


def loss(
    params: Params,
    data: NoahData,
    *,
    w_degree: Weight = 0.01,
    w_size: Weight = 1.0,
    batch: int | Int[Array, ""] | None = None,
    penalty: Weight = 0.0,
) -> Float[Array, ""]:
    """−Σ_e log P(e) + w_degree · L_degree + w_size · L_size + penalty · (the affinities' own penalties).

    Args:
        params: where to evaluate it.
        data: from `prepare`, whose recipe decides the likelihood.
        w_degree: the weight of the mean squared error between sorted real and expected degrees.
        w_size: the same for sizes.
        batch: if ``data`` holds minibatches, the one to estimate from. None averages over all of them.
        penalty: scales the guards against overfitting. The paper has none, and `fit` uses 1.

    Returns:
        A scalar.

    Example:
        >>> grads = jax.jit(jax.grad(noah_jax.loss))(state.params, data)
        >>> grads.fringe_logits.shape
        (6, 2, 2)
    """

    def of_batch(index: int | Array) -> Array:
        return loss_terms(params, data, w_degree, w_size, index, penalty).loss

    if batch is None and data.num_batches > 1:
        return jax.lax.map(jax.checkpoint(of_batch), jnp.arange(data.num_batches)).mean()
    return of_batch(0 if batch is None else batch)


def loss_terms(
    params: Params, data: NoahData, w_degree: Weight, w_size: Weight, batch: int | Array, penalty: Weight = 0.0
) -> NoahInfo:
    """The loss as one batch estimates it, which is exact if there is only one."""
    if data.recipe == "released":
        params = tie_off_diagonals(params)
    blocks, real_sizes = jax.tree.map(lambda leaf: leaf[batch], (data.blocks, data.sizes))
    core, fringe, times_seed, mask, group_count = _sums(params, data, blocks, data.recipe)
    scale = data.num_batches
    likelihood = -scale * jnp.stack([jnp.sum(core.log_prob * mask), jnp.sum(fringe.log_prob * mask)])

    degree_penalty = size_penalty = jnp.zeros_like(likelihood)
    if not _is_static_zero(w_degree) and not blocks.sampled_patterns:  # a sample of patterns lacks most degrees
        if data.num_batches > 1:  # one batch sees too few seeds, so take their expected counts
            times_seed = float(data.num_edges) * jax.nn.softmax(params.seed_logits)
        places, repeats = data.degree_probe or (slice(None), jnp.ones_like(data.population.core.pattern))
        pattern = data.population.core.pattern[places]
        gain_as_seed = -jnp.expm1(_log_p_of_own_pattern(attachments(params, data.population)[0], data))
        core_degrees = scale * core.degrees[pattern] + times_seed[places] * gain_as_seed[pattern]
        core_error = sorted_error(core_degrees, repeats, data.degrees[0])
        fringe_error = sorted_error(scale * fringe.degrees, data.population.fringe.counts, data.degrees[1])
        degree_penalty = jnp.stack([core_error, fringe_error])
    if not _is_static_zero(w_size):
        core_error = sorted_error(core.sizes.ravel(), mask.ravel().astype(jnp.int32), real_sizes[0])
        size_penalty = size_penalty.at[0].set(core_error)
        if len(data.population.fringe.nodes):
            fringe_error = sorted_error(fringe.sizes.ravel(), group_count.ravel().astype(jnp.int32), real_sizes[1])
            size_penalty = size_penalty.at[1].set(fringe_error)

    by_part = likelihood + w_degree * degree_penalty + w_size * size_penalty
    if not _is_static_zero(penalty):
        by_part += penalty * _against_overfitting(params, data)
    return NoahInfo(by_part.sum(), by_part[0], by_part[1], likelihood.sum(), degree_penalty.sum(), size_penalty.sum())


def _is_static_zero(weight: Weight) -> bool:
    return isinstance(weight, int | float) and weight == 0


def _against_overfitting(params: Params, data: NoahData) -> Float[Array, " 2"]:
    terms = data.population.core.terms
    core = table_penalty(params.core_logits) + penalty_of(terms, params.core_terms, params.embeddings)
    return jnp.stack([core, table_penalty(params.fringe_logits) + penalty_of(terms, params.fringe_terms)])


def _log_p_of_own_pattern(core: Attachment, data: NoahData) -> Float[Array, " num_patterns"]:
    if data.is_learnt:
        return log_self_affinity_between(core.logits, data.core_targets.values)
    return core.with_own_terms(log_self_affinity(core.logits, data.core_targets))


def _sums(params: Params, data: NoahData, blocks: Block, recipe: str) -> BatchSums:
    chex.assert_trees_all_equal_shapes(params[:3], data.initial_params[:3])
    dtype, (to_core, to_fringe) = params.core_logits.dtype, attachments(params, data.population)
    shared = (
        Part(to_core, data.core_targets, data.population.core.counts.astype(dtype)),
        Part(to_fringe, data.fringe_targets, data.population.fringe.counts.astype(dtype)),
        jax.nn.softmax(params.seed_logits),
        _log_p_of_own_pattern(to_core, data),
    )

    def of_block(shared: tuple[Part, Part, Array, Array], block: Block) -> tuple[tuple, tuple]:
        core_part, fringe_part, seed_probability, own_log_p = shared
        if block.sampled_patterns:
            core_part, fringe_part = (_seen_by(block, part, side) for side, part in enumerate(shared[:2]))
            own_log_p = own_log_p[block.sampled_patterns[0].pattern]
        core, times_seed = core_sums(core_part, seed_probability, own_log_p, block, recipe)
        fringe = fringe_sums(fringe_part, block)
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
