"""Training: the state of a fit, one step on it, and the loop around the steps."""

import dataclasses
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

from noah_jax.compute.devices import place, replicate
from noah_jax.compute.keys import key_parts
from noah_jax.errors import FitError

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


# ----------------------------------------
# The one training loop: many steps per compiled call, early stopping, and checkpoints.


# A step gives the new state, and the loss before it, in parts that add up. Both may have one more leading axis, for
# fits that run side by side.
Step = Callable[[PRNGKeyArray, State, Any], tuple[State, Float[Array, "*fits num_parts"]]]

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


class Refill(NamedTuple):
    """Other data for each stretch of so many steps."""

    steps: int
    data_from: Callable[[int], Any]  # the first step of a stretch


class Progress(NamedTuple):
    """Everything that an unbroken run would carry on with."""

    step: Int[Array, ""]
    state: State
    best_params: Any
    best_loss: Float[Array, "*fits num_parts"]
    steps_since_best: Int[Array, "*fits num_parts"]
    history: Float[Array, " steps *fits"]


class Trained(NamedTuple):
    params: Any
    history: Float[np.ndarray, " steps_taken *fits"]
    loss: Float[np.ndarray, "*fits"]  # that of `params`; with minibatches, the mean of the last estimates
    is_settled: Bool[np.ndarray, "*fits"]  # False if the steps ran out first


def train(
    key: PRNGKeyArray,
    init: Callable[[Any], State],
    step: Step,
    data: Any,
    runtime: Runtime,
    *,
    steps: int,
    patience: int,
    keep_best: bool = True,
    has_converged: Callable[[State], Array] | None = None,
    part_of: Any = 0,
    refill: Refill | None = None,
) -> Trained:
    """Runs ``step`` from ``init(data)``.

    Each part of the parameters keeps its value of the lowest loss, and is settled after ``patience`` steps
    without a new lowest (0: never). Where losses are too noisy to compare, ``keep_best=False`` keeps the
    last parameters. Unless ``patience`` is 0, a fit also ends once ``has_converged`` says so.
    ``part_of`` has the number of each subtree's part. With ``refill``, ``data`` is that of the first stretch.
    """
    has_converged = has_converged if patience else None
    patience = patience if patience and keep_best else steps + 1

    @jax.jit  # traced once, for the shapes and for the loop
    def one_step(key: PRNGKeyArray, state: State, data: Any) -> tuple[State, Array]:
        with _DIFFERENTIATING:
            return step(key, state, data)

    def is_running(progress: Progress) -> Any:
        """Works on host arrays too."""
        return (progress.steps_since_best < patience).any() & (abs(progress.history[progress.step - 1]) < np.inf).all()

    @jax.jit
    def run_until(stop: Array, key_data: Array, progress: Progress, data: Any) -> Progress:
        def advance(progress: Progress) -> Progress:
            step_key = jax.random.fold_in(jax.random.wrap_key_data(key_data, impl=key_impl), progress.step)
            state, losses = one_step(step_key, progress.state, data)
            return _record(progress, state, losses, part_of, patience, has_converged(state) if has_converged else False)

        final = jax.lax.while_loop(lambda now: (now.step < stop) & is_running(now), advance, progress)
        return replicate(final, runtime.mesh)

    key_data, key_impl = key_parts(key)
    state = jax.jit(lambda data: replicate(init(data), runtime.mesh))(data)
    progress = _begin(jax.device_get(state), jax.eval_shape(one_step, key, state, data)[1], steps)
    if runtime.checkpoint:
        leaves, structure = jax.tree.flatten(progress)
        progress = jax.tree.unflatten(structure, runtime.checkpoint.load(leaves))

    length, saved_at = _STEPS_PER_SHARED_CALL if jax.process_count() > 1 else 1, time.monotonic()
    on_devices, stretch = place(progress, runtime.mesh), range(refill.steps if refill else steps)
    try:
        while progress.step < steps and is_running(progress):
            if refill and int(progress.step) not in stretch:
                first = int(progress.step) // refill.steps * refill.steps
                data, stretch = refill.data_from(first), range(first, first + refill.steps)
            began, stop = time.monotonic(), np.int32(min(int(progress.step) + length, steps, stretch.stop))
            on_devices = run_until(stop, key_data, on_devices, data)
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

    return _outcome(progress, keep_best, patience)


def _outcome(progress: Progress, keep_best: bool, patience: int) -> Trained:
    history = np.asarray(progress.history[: progress.step])
    params = progress.best_params if keep_best else progress.state.params
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves((history, params))):
        raise FitError(f"the loss is not a number at step {len(history)}; lower --learning_rate")
    last = history[-_LAST_ESTIMATES:]
    loss = progress.best_loss.sum(-1) if keep_best else last.sum(0) / max(len(last), 1)
    return Trained(params, history, np.asarray(loss), np.all(progress.steps_since_best >= patience, axis=-1))


def _begin(state: State, losses: jax.ShapeDtypeStruct, steps: int) -> Progress:
    best_loss, steps_since_best = np.full(losses.shape, np.inf, losses.dtype), np.zeros(losses.shape, np.int32)
    history = np.zeros((max(steps, 1), *losses.shape[:-1]), losses.dtype)
    return Progress._make((np.zeros((), np.int32), state, state.params, best_loss, steps_since_best, history))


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
        jax.tree.map(best_of, part_of, progress.state.params, progress.best_params),
        jnp.where(improved, losses, progress.best_loss),
        jnp.where(jnp.expand_dims(is_done, -1), patience, jnp.where(improved, 0, progress.steps_since_best + 1)),
        progress.history.at[progress.step].set(losses.sum(-1)),
    )
