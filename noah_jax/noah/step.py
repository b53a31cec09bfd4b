"""NoAHFit, one optimizer step at a time."""

from collections.abc import Callable
from typing import Any

import jax
import optax
from jaxtyping import Array, Float, PRNGKeyArray

from noah_jax.affinities.terms import init_embeddings, init_terms
from noah_jax.noah.layout.prepare import NoahData
from noah_jax.noah.loss import NoahInfo, Weight, loss_terms
from noah_jax.noah.optimizers import defaults_for
from noah_jax.training.convergence import batch_at
from noah_jax.training.state import State, descend, start


def init(
    key: PRNGKeyArray, data: NoahData, optimizer: optax.GradientTransformation, *, encoder_params: Any = None
) -> State:
    """The recipe's initial parameters with a fresh optimizer state.

    Args:
        key: starts the affinities that need chance. The 2×2 tables do not.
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
    return start(params if encoder_params is None else (params, encoder_params), optimizer)


def fit_step(
    key: PRNGKeyArray,
    state: State,
    data: NoahData,
    optimizer: optax.GradientTransformation,
    *,
    w_degree: Weight = 0.01,
    w_size: Weight = 1.0,
    penalty: Weight | None = None,
    encoder: Callable[[Any], Float[Array, "num_nodes num_attributes"]] | None = None,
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

    def objective(params: Any) -> tuple[Array, NoahInfo]:
        own, seen = (params[0], data.with_attributes(encoder(params[1]))) if encoder else (params, data)
        info = loss_terms(own, seen, w_degree, w_size, batch, weight)
        return info.loss, info

    return descend(objective, state, optimizer)
