"""NoAH-plus's loss, and one optimizer step on it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from noah_jax.affinities.terms import init_embeddings, init_terms, penalty_of
from noah_jax.compute.arguments import with_checked_types
from noah_jax.compute.keys import streams, uniform
from noah_jax.compute.numerics import lookup, materialized
from noah_jax.compute.training import Encoder, State, descend, start
from noah_jax.models.noah_plus.data import PlusData, random_targets
from noah_jax.models.noah_plus.likelihood import fellows, log_prob_of_next
from noah_jax.models.noah_plus.params import PlusParams, parameter_shapes
from noah_jax.models.noah_plus.population import is_worth_factorising

# A longer fit gains little, and β fits only noise.
NUM_STEPS, FIRST_RATE, FROZEN = 300, 0.08, ("node",)
# Only ratios of factors count here, so they start low, where a sigmoid is an exponential.
_START_OF_TERMS = -3.0
# The fewer memberships inform a parameter, the more it is held to 0: a node's most, and a size bucket's least.
_RIDGE = {"node": 1.0, "cohesion_by_size": 0.01, "cohesion": 0.1}
# A few attributes get little more than the first. With as many as Cora has, the second gives them about 2.
_LEAST_RIDGE, _RIDGE_BY_WIDTH = 0.05, 6


class PlusInfo(NamedTuple):
    """Per membership, and estimated from the step's minibatch."""

    loss: Float[Array, ""]
    negative_log_likelihood: Float[Array, ""]


def make_optimizer(
    steps: int = NUM_STEPS, learning_rate: float = FIRST_RATE, frozen: tuple[str, ...] = FROZEN
) -> optax.GradientTransformation:
    """The optimizer that `fit` gives to `fit_step`: Adam, with a rate that falls to 0 along a cosine.

    Args:
        steps: how many the fit takes.
        learning_rate: that of the first.
        frozen: the fields of `Params` that stay as they are.

    Returns:
        An optax optimizer.

    Example:
        >>> int(noah_plus.init(key, plus_data, noah_plus.make_optimizer()).step)
        0
    """
    schedule = optax.cosine_decay_schedule(learning_rate, max(steps, 1))
    adam = optax.flatten(optax.adam(schedule))  # few kernels to compile
    labels = PlusParams._make("frozen" if name in frozen else "free" for name in PlusParams._fields)
    # With an encoder the params are a pair.
    return optax.partition(
        {"frozen": optax.set_to_zero(), "free": adam},
        lambda params: (labels, "free") if type(params) is tuple else labels,
    )


@with_checked_types
def init(
    key: PRNGKeyArray, data: PlusData, optimizer: optax.GradientTransformation, *, encoder_params: Any = None
) -> State:
    """Zero parameters with a fresh optimizer state.

    Args:
        key: starts the affinities that have random params.
        data: from `prepare`.
        optimizer: any optax optimizer.
        encoder_params: those of `fit_step`'s ``encoder``.

    Returns:
        A state with ``params``, ``opt_state`` and ``step``. With an encoder, ``params`` is a pair that ends in its own.

    Example:
        >>> int(noah_plus.init(key, plus_data, optimizer).step)
        0
    """
    shapes, terms = parameter_shapes(data.population), data.population.terms
    to_all, to_any = (init_terms(own_key, terms, _START_OF_TERMS) for own_key in jax.random.split(key))
    zeros = (jnp.zeros(shape) for shape in shapes.values())
    return start(PlusParams._make((*zeros, to_all, to_any, init_embeddings(key, terms))), optimizer, encoder_params)


@with_checked_types
def loss(key: PRNGKeyArray, params: PlusParams, data: PlusData, *, penalty: float | Array = 1.0) -> Float[Array, ""]:
    """The negative log-likelihood of a random ordering plus the squared penalties, per membership.

    Args:
        key: draws a minibatch of memberships, and the members that came before each.
        params: where to evaluate it.
        data: from `prepare`.
        penalty: scales the penalties.

    Returns:
        A scalar estimate.

    Example:
        >>> bool(jax.jit(noah_plus.loss)(key, plus_state.params, plus_data) > 0)
        True
    """
    return _loss_terms(key, params, data, penalty).loss


@with_checked_types
def fit_step(
    key: PRNGKeyArray,
    state: State,
    data: PlusData,
    optimizer: optax.GradientTransformation,
    *,
    penalty: float | Array = 1.0,
    encoder: Encoder | None = None,
) -> tuple[State, PlusInfo]:
    """Takes one step down `loss`.

    Args:
        key: as for `loss`.
        state: from `init` or the step before.
        data: from `prepare`.
        optimizer: the one that `init` was given.
        penalty: as for `loss`.
        encoder: gives the attributes from its params, which are then trained too.

    Returns:
        The next state, and an info with the ``loss`` before the step.

    Example:
        >>> step = jax.jit(noah_plus.fit_step, static_argnums=3)
        >>> int(step(key, plus_state, plus_data, optimizer)[0].step)
        1
    """

    def objective(params: PlusParams, data: PlusData) -> tuple[Array, PlusInfo]:
        info = _loss_terms(key, params, data, penalty)
        return info.loss, info

    return descend(objective, state, data, optimizer, encoder)


def penalty_weights(data: PlusData) -> dict[str, float | Array]:
    """Attribute effects are held back in proportion to the number of attributes per membership."""
    on_attributes = _LEAST_RIDGE + _RIDGE_BY_WIDTH * len(data.population.mean_attributes) / data.num_memberships
    return {name: _RIDGE.get(name, on_attributes) for name in parameter_shapes(data.population)}


@with_checked_types
def _loss_terms(key: PRNGKeyArray, params: PlusParams, data: PlusData, penalty: float | Array) -> PlusInfo:
    targets, is_before = _random_batch(key, data)
    likelihood = -log_prob_of_next(params, data, targets, is_before, is_worth_factorising(data.population)).mean()
    return PlusInfo(likelihood + penalty * _against_overfitting(params, data) / data.num_memberships, likelihood)


def _random_batch(key: PRNGKeyArray, data: PlusData) -> tuple[Int[Array, " batch_size"], Bool[Array, " num_entries"]]:
    """Some target memberships, and which of their fellows came before them. Each member joins at a uniform time."""
    (for_rows, for_fellows), row = streams(key, 2), data.rows.of_entry
    for_targets, own_times = uniform(for_rows, jnp.arange(len(data.rows.lasts))[None], jnp.arange(2)[:, None])
    targets = random_targets(data.rows, for_targets)
    is_earlier = uniform(for_fellows, jnp.arange(len(row)), 0) < lookup(materialized(own_times), row)
    is_other = fellows(data, targets)[0] != lookup(materialized(targets), row)
    return targets, materialized(is_earlier & is_other)


def _against_overfitting(params: PlusParams, data: PlusData) -> Float[Array, ""]:
    terms, weights = data.population.terms, penalty_weights(data)
    of_arrays = sum(weight * jnp.sum(getattr(params, name) ** 2) for name, weight in weights.items())
    return of_arrays + (penalty_of(terms, params.toward_all, params.embeddings) + penalty_of(terms, params.toward_any))
