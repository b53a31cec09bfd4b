"""NoAHFit: its objective, and one optimizer step on it.

loss = −Σ_e log P(e) + w_degree · L_degree + w_size · L_size
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from noah_jax.affinities.choice import has_native
from noah_jax.affinities.tables import table_penalty
from noah_jax.affinities.terms import init_embeddings, init_terms, penalty_of
from noah_jax.compute import convergence
from noah_jax.compute.arguments import with_checked_types
from noah_jax.compute.convergence import batch_at
from noah_jax.compute.training import Encoder, State, descend, start
from noah_jax.errors import InputError, excerpt
from noah_jax.models.noah.data import NoahData
from noah_jax.models.noah.likelihood import batch_sums, log_p_of_own_pattern
from noah_jax.models.noah.params import Params, attachments, tie_off_diagonals
from noah_jax.models.noah.penalties import sorted_error

Weight = float | Float[Array, ""]


class NoahInfo(NamedTuple):
    """The loss and its terms. ``loss = core_loss + fringe_loss``; a penalty with weight 0 reads 0."""

    loss: Float[Array, ""]
    core_loss: Float[Array, ""]
    fringe_loss: Float[Array, ""]
    negative_log_likelihood: Float[Array, ""]
    degree_penalty: Float[Array, ""]
    size_penalty: Float[Array, ""]


@with_checked_types
def init(
    key: PRNGKeyArray, data: NoahData, optimizer: optax.GradientTransformation, *, encoder_params: Any = None
) -> State:
    """The recipe's initial parameters with a fresh optimizer state.

    Args:
        key: starts the affinities that have random params. The 2×2 tables do not.
        data: from `prepare`.
        optimizer: any optax optimizer, such as `make_optimizer` gives.
        encoder_params: those of `fit_step`'s ``encoder``.

    Returns:
        A state with ``params``, ``opt_state`` and ``step``. With an encoder, ``params`` is a pair that ends in its own.

    Example:
        >>> int(noah_jax.init(key, data, optax.adam(0.1)).step)
        0
    """
    params, terms = data.initial_params, data.population.core.terms
    core, fringe = (init_terms(key, terms, jax.nn.log_sigmoid(logits[0, 0, 0])) for logits in params[1:3])
    params = params._replace(core_terms=core, fringe_terms=fringe, embeddings=init_embeddings(key, terms))
    return start(params, optimizer, encoder_params)


@with_checked_types
def fit_step(
    key: PRNGKeyArray,
    state: State,
    data: NoahData,
    optimizer: optax.GradientTransformation,
    *,
    w_degree: Weight = 0.01,
    w_size: Weight = 1.0,
    penalty: Weight | None = None,
    encoder: Encoder | None = None,
) -> tuple[State, NoahInfo]:
    """Takes one step down `loss`.

    Args:
        key: as NoAH-plus's step has one. This step draws nothing, and takes minibatches in turn.
        state: from `init` or the step before.
        data: from `prepare`.
        optimizer: the one that `init` was given.
        w_degree: as for `loss`.
        w_size: as for `loss`.
        penalty: as for `loss`. Default: 1 as in `fit`, or 0 for the recipe ``released``.
        encoder: gives the attributes from its params, which are then trained too.

    Returns:
        The next state, and an info with the ``loss`` and its parts before the step.

    Example:
        >>> step = jax.jit(noah_jax.fit_step, static_argnums=3)
        >>> after, info = step(key, state, data, optimizer)
        >>> bool(step(key, after, data, optimizer)[1].loss < info.loss)
        True
    """
    weight = defaults_for(data.recipe).penalty if penalty is None else penalty
    # Data that holds only some batches has them in the order in which they are due.
    batch = state.step % data.num_held if data.num_held < data.num_batches else batch_at(state.step, data.num_batches)

    def objective(params: Params, data: NoahData) -> tuple[Array, NoahInfo]:
        info = loss_terms(params, data, w_degree, w_size, batch, weight)
        return info.loss, info

    return descend(objective, state, data, optimizer, encoder)


@with_checked_types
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


@with_checked_types
def loss_terms(
    params: Params, data: NoahData, w_degree: Weight, w_size: Weight, batch: int | Array, penalty: Weight = 0.0
) -> NoahInfo:
    """The loss as one batch estimates it, which is exact if there is only one."""
    if data.recipe == "released":
        params = tie_off_diagonals(params)
    blocks, real_sizes = jax.tree.map(lambda leaf: leaf[batch], (data.blocks, data.sizes))
    core, fringe, times_seed, mask, group_count = batch_sums(params, data, blocks, data.recipe)
    scale = data.num_batches
    likelihood = -scale * jnp.stack([jnp.sum(core.log_prob * mask), jnp.sum(fringe.log_prob * mask)])

    degree_penalty = size_penalty = jnp.zeros_like(likelihood)
    if not _is_static_zero(w_degree) and not blocks.sampled_patterns:  # a sample of patterns lacks most degrees
        if data.num_batches > 1:  # one batch sees too few seeds, so take their expected counts
            times_seed = float(data.num_edges) * jax.nn.softmax(params.seed_logits)
        places, repeats = data.degree_probe or (slice(None), jnp.ones_like(data.population.core.pattern))
        pattern = data.population.core.pattern[places]
        gain_as_seed = -jnp.expm1(log_p_of_own_pattern(attachments(params, data.population)[0], data))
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


# ----------------------------------------
# NoAH's two optimizers: the paper's plain Adam, and one that goes on until the loss has stopped falling.


class Defaults(NamedTuple):
    """Of the settings that go with an optimizer."""

    optimizer: str
    steps: int
    learning_rate: float
    penalty: float


OPTIMIZERS = {
    "converging": Defaults("converging", convergence.MOST_STEPS, convergence.LEARNING_RATE, penalty=1.0),
    "paper": Defaults("paper", steps=500, learning_rate=0.01, penalty=0.0),
}
# A window of steps that gains less than this for each hyperedge ends within a few hundredths of the optimum.
_TOLERANCE = 0.01
# With more attributes than these, a step is costly, and further small gains do not carry over to unseen data.
_WIDE = 256
# A native factor of values that never meet has to fall far, while its gradient dies away. With a long memory of the
# first gradients, Adam's steps die away too, and leave such pairs in one or two hyperedges in a hundred.
_MEMORY, _NATIVE_MEMORY = 0.95, 0.8
# The params of a term add up, so each takes shorter steps.
_STEP_SCALE_OF_TERMS = 0.5


def defaults_for(recipe: str, optimizer: str | None = None) -> Defaults:
    name = optimizer or ("paper" if recipe == "released" else "converging")
    if name not in OPTIMIZERS:
        raise InputError(f"there is no optimizer {excerpt(name)}; choose from {', '.join(OPTIMIZERS)}")
    return OPTIMIZERS[name]


@with_checked_types
def make_optimizer(
    data: NoahData, name: str | None = None, learning_rate: float | None = None
) -> optax.GradientTransformation:
    """The optimizer that `fit` gives to `fit_step`.

    Args:
        data: from `prepare`.
        name: ``converging``, or ``paper`` for plain Adam. Default: the first, but for the recipe ``released``.
        learning_rate: default: 0.3 for the first, and 0.01 for the second.

    Returns:
        An optax optimizer.

    Example:
        >>> int(noah_jax.init(key, data, noah_jax.make_optimizer(data)).step)
        0
    """
    defaults = defaults_for(data.recipe, name)
    learning_rate = defaults.learning_rate if learning_rate is None else learning_rate
    if defaults.optimizer == "paper":
        return optax.adam(learning_rate)
    terms, is_wide = data.population.core.terms, data.population.core.attributes.shape[1] > _WIDE
    windows = convergence.Windows(data.num_batches, is_hasty=is_wide)
    # Terms, like wide attributes, keep finding small gains that unseen data does not share.
    tolerance = _TOLERANCE * (data.num_memberships if terms or is_wide else data.num_edges)
    # A seed's weight is seen in one batch of many, so it takes shorter steps.
    step_scale = Params._make((1 / data.num_batches, 1.0, 1.0, _STEP_SCALE_OF_TERMS, _STEP_SCALE_OF_TERMS, 1.0))
    memory = _NATIVE_MEMORY if has_native(terms) else _MEMORY
    return convergence.converging(learning_rate, tolerance, windows, step_scale, memory)
