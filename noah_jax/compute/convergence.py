"""An optimizer that needs no tuning: Adam with long steps, which shrink whenever the loss stops falling."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool

from noah_jax.compute.arguments import with_checked_types
from noah_jax.compute.training import State
from noah_jax.errors import InputError

_Plateau = optax.contrib.ReduceLROnPlateauState

# Logits have to travel several units, which steps this long do in tens of steps. Few fits need a fifth of the most.
LEARNING_RATE, MOST_STEPS = 0.3, 1000
# After three such cuts a step is as short as the paper's, and the fit ends.
_CUT, _NUM_CUTS = 0.3, 3
# Long steps overshoot with Adam's usual momentum of 0.9.
_MOMENTUM = 0.8
# Steps in a window: enough to outlast Adam's swings, fewer where a step is costly, and more with minibatches.
_WINDOW, _SHORT_WINDOW, _NOISY_WINDOW = 10, 6, 20
# A window through more batches than these would notice a plateau too late.
_MAX_WINDOW = 32


class Windows(NamedTuple):
    """Losses are compared between windows of steps, which therefore have to see the same data.

    A window goes through all batches in turn. If they are too many, it starts with batch 0 and is judged by that.
    """

    num_batches: int
    is_hasty: bool = False  # shorter windows, where a step is costly

    @property
    def has_probe(self) -> bool:
        """Whether batch 0 alone judges a window."""
        return self.num_batches > _MAX_WINDOW

    @property
    def length(self) -> int:
        if self.num_batches == 1:
            return _SHORT_WINDOW if self.is_hasty else _WINDOW
        return _NOISY_WINDOW if self.has_probe else self.num_batches * math.ceil(_NOISY_WINDOW / self.num_batches)


def batch_at(step: Any, num_batches: int) -> Any:
    """The batch that a step sees. It works for a number on the host too."""
    windows = Windows(num_batches)
    if not windows.has_probe:
        return step % num_batches if num_batches > 1 else 0
    other_steps = step - step // windows.length  # those so far that have not begun a window
    return (step % windows.length > 0) * (1 + other_steps % (num_batches - 1))


def converging(
    learning_rate: float, tolerance: float, windows: Windows, step_scale: Any, memory: float
) -> optax.GradientTransformation:
    """Cuts the step when a window's loss is not ``tolerance`` below the best.

    ``step_scale`` scales each subtree's step, and ``memory`` is Adam's decay of squared gradients.
    """
    plateau = optax.contrib.reduce_on_plateau(
        factor=_CUT,
        patience=1,
        rtol=0.0,
        atol=tolerance * min(1, learning_rate / LEARNING_RATE),
        accumulation_size=windows.length,
        min_scale=_CUT**_NUM_CUTS,
    )

    def judge(updates: Any, state: Any, params: Any = None, *, value: Array, **_: Any) -> tuple[Any, Any]:
        if windows.has_probe:
            value = jnp.where(state.count == 0, value * windows.length, 0)
        return plateau.update(updates, state, params, value=value)

    def scaled(updates: Any, _: Any) -> Any:
        return jax.tree.map(optax.tree.scale, step_scale, updates)

    adam = optax.flatten(optax.adam(learning_rate, b1=_MOMENTUM, b2=memory))  # few kernels to compile
    return optax.chain(adam, optax.stateless(scaled), optax.GradientTransformationExtraArgs(plateau.init, judge))


@with_checked_types
def has_converged(state: State) -> Bool[Array, "*fits"]:
    """Whether the converging optimizer has cut its steps for the last time, which ends a `fit`.

    Args:
        state: from `init` or `fit_step`, under that optimizer.

    Returns:
        A scalar.

    Example:
        >>> bool(noah_jax.has_converged(noah_jax.init(key, data, noah_jax.make_optimizer(data))))
        False
    """
    plateau = jax.tree.leaves(state.opt_state, lambda node: isinstance(node, _Plateau))[-1:]
    if not (plateau and isinstance(plateau[0], _Plateau)):
        raise InputError("only noah_jax.make_optimizer's converging optimizer knows when it is done; count your steps")
    return jnp.asarray(plateau[0].scale) <= 1.01 * _CUT**_NUM_CUTS  # with room for rounding
