"""What an affinity is. A column l brings one function f_l(source value, target value) in (0, 1], and

p(s, c) = ∏_l f_l(x_s, x_c)        q(G, f) = ∏_l mean_{c∈G} f_l(x_c, x_f).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from noah_jax.data.columns import Column

Scalar = Float[Array, ""]
Values = Float[Array, " num_levels"]

# As the ``levels`` of an affinity, this keeps every distinct value, which is what a category needs.
ALL_LEVELS = 2**31


def no_penalty(params: Any) -> float:
    return 0.0


def raw_values(column: Column) -> Float[np.ndarray, " num_nodes"]:
    """Numbers in their own unit, a missing one as the median. Categories as 0, 1, 2, …, a missing one last."""
    if column.numbers is None:
        return np.where(column.missing, len(column.cells), column.codes).astype(float)
    return np.where(column.missing, np.median(column.values[~column.missing]), column.values)


def logit_of(log_rate: Scalar) -> Scalar:
    """The logit whose sigmoid is the rate."""
    return log_rate - jnp.log(-jnp.expm1(log_rate))


class Embedding(NamedTuple):
    """A learnt map that a column's values pass through first. The core and the fringe share it."""

    init: Callable[[PRNGKeyArray, Values], Any]
    apply: Callable[[Any, Values], Values]
    penalty: Callable[[Any], Scalar | float] = no_penalty


class Affinity(NamedTuple):
    """One way in which a column attracts. Like an optax transformation, it is static under ``jit``.

    Attributes:
        name: what a model file calls it.
        init: ``(key, values, log_rate) -> params``. ``values`` are the column's distinct ones, and the
            factor should start near ``exp(log_rate)``. The params are any pytree of float arrays.
        log_factor: ``(params, source, target) -> log f``, on scalars, at most 0.
        penalty: ``params -> scalar``, added to the loss.
        read: gives each node's value from a `Column`, on the host.
        levels: a number with more distinct values is rounded to this many of its quantiles.
        of_mean: feed a group's mean value to f, instead of averaging f over the group.
        toward_mean: ``(params, group's mean value, target) -> log factor``, which multiplies a group's attraction.
        embedding: a learnt map of the values.
        tied: entries of a dict of params that all columns share.
        redraw: generation turns values into bits with those chances: ``never``, ``once`` or for each ``hyperedge``.

    Example:
        >>> def log_factor(params, source, target):
        ...     return jax.nn.log_sigmoid(params[0] - params[1] * abs(source - target))
        >>> near = noah_jax.Affinity("near", lambda key, values, log_rate: jnp.array([log_rate, 0.0]), log_factor)
        >>> noah_jax.fit(key, real, affinity={"senior": near}).settings["affinity"]
        'binary,senior:near'
    """

    name: str
    init: Callable[[PRNGKeyArray, Values, Scalar], Any]
    log_factor: Callable[[Any, Scalar, Scalar], Scalar]
    penalty: Callable[[Any], Scalar | float] = no_penalty
    read: Callable[[Column], Float[np.ndarray, " num_nodes"]] = raw_values
    levels: int = 256
    of_mean: bool = False
    toward_mean: Callable[[Any, Scalar, Scalar], Scalar] | None = None
    embedding: Embedding | None = None
    tied: tuple[str, ...] = ()
    redraw: str = "never"
