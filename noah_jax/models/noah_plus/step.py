"""NoAH-plus's loss, and one optimizer step on it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, PRNGKeyArray

from noah_jax.models.noah_plus.data import PlusData
from noah_jax.models.noah_plus.likelihood import fellows, log_prob_of_next
from noah_jax.models.noah_plus.params import PlusParams, parameter_shapes
from noah_jax.training.state import State, descend, start


class PlusInfo(NamedTuple):
    """Per membership, and estimated from the step's minibatch."""

    loss: Float[Array, ""]
    negative_log_likelihood: Float[Array, ""]


def init(key: PRNGKeyArray, data: PlusData, optimizer: optax.GradientTransformation) -> State:
    """Zero parameters with a fresh optimizer state. The key is taken so that all models are called alike."""
    del key
    shapes = parameter_shapes(data.population)
    return start(PlusParams(**{name: jnp.zeros(shape) for name, shape in shapes.items()}), optimizer)


def loss(key: PRNGKeyArray, params: PlusParams, data: PlusData, *, penalty: float | Array = 1.0) -> Float[Array, ""]:
    """The negative log-likelihood of a random ordering plus the squared penalties, per membership.

    The key draws a minibatch of memberships, and the members that came before each.
    """
    return _loss_terms(key, params, data, penalty).loss


def fit_step(
    key: PRNGKeyArray,
    state: State,
    data: PlusData,
    optimizer: optax.GradientTransformation,
    *,
    penalty: float | Array = 1.0,
) -> tuple[State, PlusInfo]:
    """Takes one step down `loss`. The info describes the parameters before the step."""

    def objective(params: PlusParams) -> tuple[Array, PlusInfo]:
        info = _loss_terms(key, params, data, penalty)
        return info.loss, info

    return descend(objective, state, optimizer)


def penalty_weights(data: PlusData) -> PlusParams:
    """Attribute effects are held back in proportion to the number of attributes per membership."""
    on_attributes = 0.05 + 6 * len(data.population.mean_attributes) / len(data.members)
    weights = {"node": 1.0, "cohesion_by_size": 0.01, "cohesion": 0.1}
    return PlusParams._make(weights.get(name, on_attributes) for name in PlusParams._fields)


def _loss_terms(key: PRNGKeyArray, params: PlusParams, data: PlusData, penalty: float | Array) -> PlusInfo:
    target_key, order_key = jax.random.split(key)
    targets = jax.random.randint(target_key, (data.batch_size,), 0, len(data.members))
    turns = jax.random.uniform(order_key, (data.batch_size, data.max_size + 1))
    is_before = (turns[:, 1:] < turns[:, :1]) & (fellows(data, targets)[0] != targets[:, None])
    likelihood = -log_prob_of_next(params, data, targets, is_before).mean()
    squares = sum(weight * jnp.sum(leaf**2) for weight, leaf in zip(penalty_weights(data), params, strict=True))
    return PlusInfo(likelihood + penalty * squares / len(data.members), likelihood)
