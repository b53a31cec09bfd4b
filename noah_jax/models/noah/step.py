"""NoAHFit, one optimizer step at a time."""

import jax
import optax
from jaxtyping import Array, PRNGKeyArray

from noah_jax.models.noah.data import NoahData
from noah_jax.models.noah.loss import NoahInfo, Weight, loss_terms
from noah_jax.models.noah.params import Params
from noah_jax.training.state import State, descend, start


def init(key: PRNGKeyArray, data: NoahData, optimizer: optax.GradientTransformation) -> State:
    """The recipe's initial parameters with a fresh optimizer state.

    NoAH's start is not random. The key is taken so that all models are called alike.
    """
    del key
    return start(data.initial_params, optimizer)


def fit_step(
    key: PRNGKeyArray,
    state: State,
    data: NoahData,
    optimizer: optax.GradientTransformation,
    *,
    w_degree: Weight = 0.01,
    w_size: Weight = 1.0,
) -> tuple[State, NoahInfo]:
    """Takes one step down `loss`. The info describes the parameters before the step.

    The key picks the minibatch, if ``data`` holds several.
    """
    batch = jax.random.randint(key, (), 0, data.num_batches) if data.num_batches > 1 else 0

    def objective(params: Params) -> tuple[Array, NoahInfo]:
        info = loss_terms(params, data, w_degree, w_size, batch)
        return info.loss, info

    return descend(objective, state, optimizer)
