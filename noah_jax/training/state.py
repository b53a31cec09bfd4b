"""The state of a fit, and one optimizer step on it."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, Int

InfoT = TypeVar("InfoT")


class State(NamedTuple):
    """All that the next step needs."""

    params: Any
    opt_state: optax.OptState
    step: Int[Array, ""]


def start(params: Any, optimizer: optax.GradientTransformation) -> State:
    return State(params, optimizer.init(params), jnp.zeros((), jnp.int32))


def descend(
    objective: Callable[[Any], tuple[Float[Array, ""], InfoT]],
    state: State,
    optimizer: optax.GradientTransformation,
) -> tuple[State, InfoT]:
    """One update. The extra arguments serve optimizers that search along a line, such as L-BFGS."""
    (value, info), grads = jax.value_and_grad(objective, has_aux=True)(state.params)
    updates, opt_state = optax.with_extra_args_support(optimizer).update(
        grads, state.opt_state, state.params, value=value, grad=grads, value_fn=lambda at: objective(at)[0]
    )
    return State(optax.apply_updates(state.params, updates), opt_state, state.step + 1), info
