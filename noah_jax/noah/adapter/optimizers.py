"""NoAH's two optimizers: the paper's plain Adam, and one that goes on until the loss has stopped falling."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import optax
from jaxtyping import Array, PRNGKeyArray

from noah_jax.affinities.choice import has_native
from noah_jax.base.compiling import Effort
from noah_jax.base.errors import InputError, excerpt
from noah_jax.models.settings import Settings
from noah_jax.noah.layout.prepare import NoahData
from noah_jax.noah.loss import NoahInfo, loss_terms
from noah_jax.noah.params import Params
from noah_jax.noah.step import fit_step
from noah_jax.training import convergence
from noah_jax.training.state import State, descend

# Each optimizer's defaults.
OPTIMIZERS = {
    "converging": {"steps": convergence.MOST_STEPS, "learning_rate": convergence.LEARNING_RATE, "penalty": 1.0},
    "paper": {"steps": 500, "learning_rate": 0.01, "penalty": 0.0},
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
# From so many entries in all steps of a fit on, the compiler's next higher effort wins back its time.
_ENTRIES_FOR_SOME, _ENTRIES_FOR_FULL = 3e6, 1e8
# About as many as a fit takes that ends when it has converged.
_USUAL_STEPS = 100


class Optimizer(NamedTuple):
    transformation: optax.GradientTransformation
    step: Callable[[PRNGKeyArray, State, NoahData, Settings], tuple[State, NoahInfo]]  # the last are the weights
    has_converged: Callable[[State], Array] | None
    effort: Effort  # with which its loop is compiled
    batch_at: Callable[[int], int]  # which batch a feed is to hold for a step


def optimizer_settings(settings: Settings) -> dict[str, Any]:
    """The optimizer's name, and its defaults for the settings that were left open."""
    name = settings["optimizer"] or ("paper" if settings["recipe"] == "released" else "converging")
    if name not in OPTIMIZERS:
        raise InputError(f"there is no optimizer {excerpt(name)}; choose from {', '.join(OPTIMIZERS)}")
    given = {setting: settings[setting] for setting in OPTIMIZERS[name] if settings[setting] is not None}
    return {"optimizer": name, **OPTIMIZERS[name], **given}


def choose_optimizer(settings: Settings, data: NoahData, num_memberships: int, num_fits: int) -> Optimizer:
    work_per_step = num_fits * _entries_per_step(data)
    if settings["optimizer"] == "paper":
        return _paper(settings, data.num_batches, work_per_step)
    return _converging(settings, data, num_memberships, work_per_step)


def _paper(settings: Settings, num_batches: int, work_per_step: int) -> Optimizer:
    adam = optax.adam(settings["learning_rate"])

    def step(key: PRNGKeyArray, state: State, data: NoahData, weights: Settings) -> tuple[State, NoahInfo]:
        return fit_step(key, state, data, adam, **weights, penalty=settings["penalty"])

    return Optimizer(adam, step, None, _effort_for(work_per_step * settings["steps"]), lambda step: step % num_batches)


def _converging(settings: Settings, data: NoahData, num_memberships: int, work_per_step: int) -> Optimizer:
    terms, is_wide = data.population.core.terms, data.population.core.attributes.shape[1] > _WIDE
    windows = convergence.Windows(data.num_batches, is_hasty=is_wide)
    # Terms, like wide attributes, keep finding small gains that unseen data does not share.
    tolerance = _TOLERANCE * (num_memberships if terms or is_wide else data.num_edges)
    # A seed's weight is seen in one batch of many, so it takes shorter steps.
    pace = Params._make((1 / data.num_batches, 1.0, 1.0, _PACE_OF_TERMS, _PACE_OF_TERMS, 1.0))
    memory = _NATIVE_MEMORY if has_native(terms) else _MEMORY
    transformation = convergence.converging(settings["learning_rate"], tolerance, windows, pace, memory)

    def step(key: PRNGKeyArray, state: State, data: NoahData, weights: Settings) -> tuple[State, NoahInfo]:
        batch = state.step % data.num_held if data.num_held < data.num_batches else windows.batch_at(state.step)

        def objective(params: Params) -> tuple[Array, NoahInfo]:
            info = loss_terms(params, data, **weights, batch=batch, penalty=settings["penalty"])
            return info.loss, info

        return descend(objective, state, transformation)

    expected_steps = min(settings["steps"], _USUAL_STEPS) if settings["patience"] else settings["steps"]
    effort = _effort_for(work_per_step * expected_steps)
    return Optimizer(transformation, step, convergence.has_converged, effort, windows.batch_at)


def _effort_for(entries: int) -> Effort:
    if entries > _ENTRIES_FOR_FULL:
        return Effort.FULL
    return Effort.SOME if entries > _ENTRIES_FOR_SOME else Effort.LITTLE


def _entries_per_step(data: NoahData) -> int:
    """How many entries of arrays a step goes through, roughly."""
    blocks, (core, fringe) = data.blocks, data.population
    of_lists = sum(leaf.size for leaf in jax.tree.leaves(blocks)) // data.num_held
    of_pairs = blocks.seed_pattern[0].size * len(core.counts) + blocks.group_count[0].size * len(fringe.counts)
    of_terms = sum(term.values.size * term.values.shape[1] for term in core.terms)
    return of_lists + of_pairs + of_terms + len(core.nodes)
