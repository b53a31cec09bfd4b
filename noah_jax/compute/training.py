"""Training: the state of a fit, one step on it, and the loop around the steps."""

import dataclasses
import functools
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.sharding import Mesh
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from noah_jax.compute.compiling import Compiled
from noah_jax.compute.devices import place, replicate
from noah_jax.compute.keys import key_parts
from noah_jax.errors import FitError, InputError

InfoT = TypeVar("InfoT")


class State(NamedTuple):
    """All that the next step needs."""

    params: Any
    opt_state: optax.OptState
    step: Int[Array, ""]


# From its own params to the nodes' attributes.
Encoder = Callable[[Any], Float[Array, "num_nodes num_attributes"]]


def start(params: Any, optimizer: optax.GradientTransformation, encoder_params: Any = None) -> State:
    params = params if encoder_params is None else (params, encoder_params)
    return State(params, optimizer.init(params), jnp.zeros((), jnp.int32))


def descend(
    loss: Callable[[Any, Any], tuple[Float[Array, ""], InfoT]],
    state: State,
    data: Any,
    optimizer: optax.GradientTransformation,
    encoder: Encoder | None = None,
) -> tuple[State, InfoT]:
    """One update down ``loss(params, data)``. Its extra arguments serve optimizers with a line search, as L-BFGS."""
    if (type(state.params) is tuple) != (encoder is not None):
        raise InputError("an encoder and its params go together; give init encoder_params, and fit_step encoder")

    def objective(params: Any) -> tuple[Array, InfoT]:
        return loss(params[0], data.with_attributes(encoder(params[1]))) if encoder else loss(params, data)

    (value, info), grads = jax.value_and_grad(objective, has_aux=True)(state.params)
    updates, opt_state = optax.with_extra_args_support(optimizer).update(
        grads, state.opt_state, state.params, value=value, grad=grads, value_fn=lambda at: objective(at)[0]
    )
    return State(optax.apply_updates(state.params, updates), opt_state, state.step + 1), info


# ----------------------------------------
# The one training loop: many steps per compiled call, early stopping, and checkpoints.


OnProgress = Callable[[int, int, float], None]  # steps done, most steps, loss

# With minibatches, the final loss is the mean of so many last ones.
_LAST_ESTIMATES = 10
# A compiled call takes about this long, so that the progress bar moves and Ctrl-C is heard.
_SECONDS_PER_CALL = 0.4
# The first calls' times say little, so the steps in a call grow at most by this factor.
_MOST_GROWTH = 8
# Several processes have to make the same calls, whatever their clocks say.
_STEPS_PER_SHARED_CALL = 10
# A crash then loses little work, and writing costs little.
_SECONDS_BETWEEN_CHECKPOINTS = 30.0
# JAX caches the derivative rules of such functions as `log_sigmoid`, and fails if two threads trace one at a time.
_DIFFERENTIATING = threading.Lock()


class Method(Protocol):
    """How one model is fitted. It is static under `jit`, so equal ones share their compiled programs."""

    def start(self, key: PRNGKeyArray, data: Any) -> State:
        """Its leaves may have a leading axis, for fits that run side by side."""

    def step(self, key: PRNGKeyArray, state: State, data: Any) -> tuple[State, Float[Array, "*fits num_parts"]]:
        """The new state, and the loss before it, in parts that add up."""


class Checkpoint(Protocol):
    """Keeps the leaves of a `Progress` somewhere."""

    def load(self, template: list[np.ndarray]) -> list[np.ndarray]:
        """The kept leaves, or ``template`` if the fit starts afresh."""

    def save(self, leaves: list[np.ndarray]) -> None:
        """Replaces the kept leaves."""


@dataclasses.dataclass(frozen=True)
class Runtime:
    """What a fit needs that cannot be written down as a setting."""

    mesh: Mesh | None = None
    checkpoint: Checkpoint | None = None
    on_progress: OnProgress | None = None
    affinities: tuple[Any, ...] = ()  # the caller's own, which the settings name
    is_streamed: bool = False  # then the hyperedges may be a share, and are not to be held in memory


class Reloading(NamedTuple):
    """Other data after every so many steps."""

    steps: int
    data_from: Callable[[int], Any]  # given the first of those steps


class _Loop(NamedTuple):
    """All that is static in the compiled loop."""

    method: Method
    patience: int
    has_converged: Callable[[State], Array] | None
    part_of: Any
    key_impl: Any
    mesh: Mesh | None


class Progress(NamedTuple):
    """Everything that an unbroken run would carry on with."""

    step: Int[Array, ""]
    state: State
    best_params: Any  # None if they are not kept
    best_loss: Float[Array, "*fits num_parts"]
    steps_since_best: Int[Array, "*fits num_parts"]
    history: Float[Array, " steps *fits"]


class Trained(NamedTuple):
    params: Any
    history: Float[np.ndarray, " steps_taken *fits"]
    loss: Float[np.ndarray, "*fits"]  # that of `params`; with minibatches, the mean of the last estimates
    is_settled: Bool[np.ndarray, "*fits"]  # False if the steps ran out first
    loss_at: Callable[[Any], Float[np.ndarray, "*fits"]]  # of other params, as the first step sees it


def train(
    key: PRNGKeyArray,
    method: Method,
    data: Any,
    runtime: Runtime,
    *,
    steps: int,
    patience: int,
    keep_best: bool = True,
    has_converged: Callable[[State], Array] | None = None,
    part_of: Any = 0,
    reloading: Reloading | None = None,
) -> Trained:
    """Takes the method's steps from its start.

    Each part of the parameters keeps its value of the lowest loss, and is settled after ``patience`` steps
    without a new lowest (0: never). Where losses are too noisy to compare, ``keep_best=False`` keeps the
    last parameters. Unless ``patience`` is 0, a fit also ends once ``has_converged`` says so.
    ``part_of`` has the number of each subtree's part. With ``reloading``, ``data`` is that of the first steps.
    """
    key_data, key_impl = key_parts(key)
    limit = patience if patience and keep_best else steps + 1
    loop = _Loop(method, limit, has_converged if patience else None, part_of, key_impl, runtime.mesh)
    state = _start(loop, key_data, data)
    progress = begun = _begin(jax.device_get(state), _step.eval_shape(method, key, state, data)[1], steps, keep_best)

    def loss_at(params: Any, data: Any = data) -> np.ndarray:
        moved = place(begun._replace(state=begun.state._replace(params=params)), runtime.mesh)
        return jax.device_get(_run_until(loop, np.int32(1), key_data, moved, data).history)[0]

    if runtime.checkpoint:
        leaves, structure = jax.tree.flatten(progress)
        progress = jax.tree.unflatten(structure, runtime.checkpoint.load(leaves))

    length, saved_at = _STEPS_PER_SHARED_CALL if jax.process_count() > 1 else 1, time.monotonic()
    on_devices, loaded = place(progress, runtime.mesh), range(reloading.steps if reloading else steps)
    try:
        while progress.step < steps and _is_running(progress, limit):
            if reloading and int(progress.step) not in loaded:
                first = int(progress.step) // reloading.steps * reloading.steps
                data, loaded = reloading.data_from(first), range(first, first + reloading.steps)
            began, stop = time.monotonic(), np.int32(min(int(progress.step) + length, steps, loaded.stop))
            on_devices = _run_until(loop, stop, key_data, on_devices, data)
            progress = jax.device_get(on_devices)
            now = time.monotonic()
            if jax.process_count() == 1:
                length = int(np.clip(length * _SECONDS_PER_CALL / max(now - began, 1e-6), 1, _MOST_GROWTH * length))
            if runtime.on_progress:
                runtime.on_progress(int(progress.step), steps, float(progress.history[progress.step - 1].min()))
            if runtime.checkpoint and now - saved_at > _SECONDS_BETWEEN_CHECKPOINTS:
                runtime.checkpoint.save(jax.tree.leaves(progress))
                saved_at = now
    except KeyboardInterrupt:
        if runtime.checkpoint:
            runtime.checkpoint.save(jax.tree.leaves(progress))
        raise

    history = np.asarray(progress.history[: progress.step])
    params = progress.best_params if keep_best else progress.state.params
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves((history, params))):
        raise FitError(f"the loss is not a number at step {len(history)}; lower --learning_rate")
    last = history[-_LAST_ESTIMATES:]
    loss = progress.best_loss.sum(-1) if keep_best else last.sum(0) / max(len(last), 1)
    return Trained(params, history, np.asarray(loss), np.all(progress.steps_since_best >= limit, axis=-1), loss_at)


@functools.partial(Compiled, static_argnums=0)
def _start(loop: _Loop, key_data: Array, data: Any) -> State:
    return replicate(loop.method.start(jax.random.wrap_key_data(key_data, impl=loop.key_impl), data), loop.mesh)


@functools.partial(jax.jit, static_argnums=0)  # traced once, for the shapes and for the loop
def _step(method: Method, key: PRNGKeyArray, state: State, data: Any) -> tuple[State, Array]:
    with _DIFFERENTIATING:
        return method.step(key, state, data)


@functools.partial(Compiled, static_argnums=0)
def _run_until(loop: _Loop, stop: Array, key_data: Array, progress: Progress, data: Any) -> Progress:
    def advance(progress: Progress) -> Progress:
        key = jax.random.fold_in(jax.random.wrap_key_data(key_data, impl=loop.key_impl), progress.step)
        state, losses = _step(loop.method, key, progress.state, data)
        is_done = loop.has_converged(state) if loop.has_converged else False
        return _record(progress, state, losses, loop.part_of, loop.patience, is_done)

    final = jax.lax.while_loop(lambda now: (now.step < stop) & _is_running(now, loop.patience), advance, progress)
    return replicate(final, loop.mesh)


def _is_running(progress: Progress, patience: int) -> Any:
    """Works on host arrays too."""
    return (progress.steps_since_best < patience).any() & (abs(progress.history[progress.step - 1]) < np.inf).all()


def _begin(state: State, losses: jax.ShapeDtypeStruct, steps: int, keep_best: bool) -> Progress:
    best_loss, steps_since_best = np.full(losses.shape, np.inf, losses.dtype), np.zeros(losses.shape, np.int32)
    history = np.zeros((max(steps, 1), *losses.shape[:-1]), losses.dtype)
    best_params = state.params if keep_best else None
    return Progress._make((np.zeros((), np.int32), state, best_params, best_loss, steps_since_best, history))


def _record(progress: Progress, state: State, losses: Array, part_of: Any, patience: int, is_done: Any) -> Progress:
    """Books one step. Its losses belong to the parameters that it started from."""
    improved = (losses < progress.best_loss) & (progress.steps_since_best < patience)

    def best_of(part: int, new: Any, old: Any) -> Any:
        def of_leaf(new: Array, old: Array) -> Array:
            return jnp.where(jnp.expand_dims(improved[..., part], range(improved.ndim - 1, new.ndim)), new, old)

        return jax.tree.map(of_leaf, new, old)

    return Progress(
        progress.step + 1,
        state,
        None
        if progress.best_params is None
        else jax.tree.map(best_of, part_of, progress.state.params, progress.best_params),
        jnp.where(improved, losses, progress.best_loss),
        jnp.where(jnp.expand_dims(is_done, -1), patience, jnp.where(improved, 0, progress.steps_since_best + 1)),
        progress.history.at[progress.step].set(losses.sum(-1)),
    )
