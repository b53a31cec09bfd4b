"""NoAH's two optimizers: the paper's plain Adam, and one that goes on until the loss has stopped falling."""

from typing import NamedTuple

import optax

from noah_jax.affinities.choice import has_native
from noah_jax.base.errors import InputError, excerpt
from noah_jax.noah.layout.prepare import NoahData
from noah_jax.noah.params import Params
from noah_jax.training import convergence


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
_PACE_OF_TERMS = 0.5


def defaults_for(recipe: str, optimizer: str | None = None) -> Defaults:
    name = optimizer or ("paper" if recipe == "released" else "converging")
    if name not in OPTIMIZERS:
        raise InputError(f"there is no optimizer {excerpt(name)}; choose from {', '.join(OPTIMIZERS)}")
    return OPTIMIZERS[name]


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
    pace = Params._make((1 / data.num_batches, 1.0, 1.0, _PACE_OF_TERMS, _PACE_OF_TERMS, 1.0))
    memory = _NATIVE_MEMORY if has_native(terms) else _MEMORY
    return convergence.converging(learning_rate, tolerance, windows, pace, memory)
