"""A whole fit: the settings, the core, the optimizer and the grid of weights."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, PRNGKeyArray

from noah_jax.affinities.choice import choose_design, has_native
from noah_jax.base.compiling import Effort, compiled_quickly
from noah_jax.base.errors import InputError, excerpt
from noah_jax.base.keys import fitting_key, key_parts
from noah_jax.data.hypergraph import Hypergraph, edges_of, with_edges
from noah_jax.models.interface import Fitted
from noah_jax.models.noah.adapter.sizes import with_real_sizes
from noah_jax.models.noah.adapter.stored import as_parameters
from noah_jax.models.noah.core_split import highest_degrees, split_core
from noah_jax.models.noah.layout.prepare import NoahData, lay_out
from noah_jax.models.noah.loss import NoahInfo, loss, loss_terms
from noah_jax.models.noah.params import Params, TypedParams, make_population
from noah_jax.models.noah.step import fit_step, init
from noah_jax.models.settings import (
    AFFINITY,
    BATCH_SIZE,
    LEARNING_RATE,
    PATIENCE,
    PENALTY,
    STEPS,
    W_DEGREE,
    W_SIZE,
    Setting,
    Settings,
    grid,
)
from noah_jax.training import convergence
from noah_jax.training.devices import place, replicate
from noah_jax.training.loop import Runtime, train
from noah_jax.training.state import State, descend

SETTINGS = {
    "affinity": AFFINITY,
    "latent_size": Setting(int, 8, "How many latent attributes --affinity=latent learns.", 1, 128),
    "recipe": Setting(str, "paper", "NoAH's likelihood and start: paper, released or footnote."),
    "optimizer": Setting(str, None, "NoAH's: converging, or paper (500 steps of Adam at 0.01, as in released)."),
    "steps": STEPS,
    "patience": PATIENCE.at(30),
    "learning_rate": LEARNING_RATE,
    "penalty": PENALTY.at(None),
    "w_degree": W_DEGREE,
    "w_size": W_SIZE,
    "batch_size": BATCH_SIZE,
    "tune": Setting(bool, False, "Fit the paper's 3x3 grid of penalty weights, and keep the best average rank."),
}
CORE_SETTINGS = {
    "rounds": Setting(int, 30, "Hitting sets whose union is NoAH's core.", 1, 10**4),
    "core": Setting(str, "hitting", "NoAH's core: hitting, or degree for as many nodes of highest degree."),
}
OPTIMIZERS = {
    "converging": {"steps": convergence.MOST_STEPS, "learning_rate": convergence.LEARNING_RATE, "penalty": 1.0},
    "paper": {"steps": 500, "learning_rate": 0.01, "penalty": 0.0},
}
_WEIGHT_GRID = grid(w_degree=(0.0, 0.01, 0.1), w_size=(0.0, 1.0, 2.0))
_TOLERANCE, _WIDE = 0.01, 256
# A native factor of values that never meet has to fall far, while its gradient dies away. With a long memory of the
# first gradients, Adam's steps die away too, and leave such pairs in one or two hyperedges in a hundred.
_MEMORY, _NATIVE_MEMORY = 0.95, 0.8
# From these many entries in all steps of a fit on, the compiler's next higher effort wins back its time.
_ENTRIES_FOR_SOME, _ENTRIES_FOR_FULL = 3e6, 1e8
# About as many as a fit takes that ends when it has converged.
_USUAL_STEPS = 100


def fit_noah(key: PRNGKeyArray, hypergraph: Hypergraph, settings: Settings, runtime: Runtime) -> list[Fitted]:
    if settings["core"] not in ("hitting", "degree"):
        raise InputError(f"there is no core {excerpt(settings['core'])}; choose from hitting, degree")
    core = split_core(key, hypergraph, rounds=settings["rounds"], recipe=settings["recipe"])
    if settings["core"] == "degree":
        core, edges = highest_degrees(hypergraph, int(core.sum())), edges_of(hypergraph)
        hypergraph = with_edges(hypergraph, edges.take(np.flatnonzero(edges.keep_members(core[edges.members]).sizes)))
    return fit_with_core(key, hypergraph, core, settings, runtime)


def fit_noah_cf(key: PRNGKeyArray, hypergraph: Hypergraph, settings: Settings, runtime: Runtime) -> list[Fitted]:
    return fit_with_core(key, hypergraph, np.ones(hypergraph.num_nodes, bool), settings, runtime)


def fit_with_core(
    key: PRNGKeyArray, hypergraph: Hypergraph, core: np.ndarray, settings: Settings, runtime: Runtime
) -> list[Fitted]:
    """One fit, or with ``tune`` the whole grid of weights side by side."""
    chosen = _optimizer_settings(settings)
    is_paper, key = chosen["optimizer"] == "paper", fitting_key(key)
    bits, terms = choose_design(hypergraph, settings["affinity"], runtime.affinities, settings["latent_size"])
    population = make_population(hypergraph.attributes[:, bits], core, terms)
    data = lay_out(
        hypergraph, population, settings["recipe"], settings["batch_size"], runtime.mesh, may_estimate=not is_paper
    )
    windows = convergence.Windows(data.num_batches, is_hasty=population.core.attributes.shape[1] > _WIDE)
    optimizer = (
        optax.adam(chosen["learning_rate"])
        if is_paper
        else _converging(data, windows, chosen["learning_rate"], hypergraph.num_memberships)
    )
    points = _WEIGHT_GRID if settings["tune"] else [{name: settings[name] for name in _WEIGHT_GRID[0]}]

    def step(
        key: PRNGKeyArray, state: State, data: NoahData, weights: Settings = points[0]
    ) -> tuple[State, Array, Any]:
        def objective(params: Any) -> tuple[Array, NoahInfo]:
            info = loss_terms(params, data, **weights, batch=windows.batch_at(state.step), penalty=chosen["penalty"])
            return info.loss, info

        if is_paper:
            after, info = fit_step(key, state, data, optimizer, **weights, penalty=chosen["penalty"])
        else:
            after, info = descend(objective, state, optimizer)
        if terms:  # an embedding ties the core to the fringe
            return after, info.loss, jax.tree.map(lambda _: info.loss, state.params)
        return after, info.loss, Params(info.core_loss, info.core_loss, info.fringe_loss)

    start_data, key_kind = key_parts(key)

    def init_one(data: NoahData) -> State:
        return init(jax.random.wrap_key_data(jnp.asarray(start_data), impl=key_kind), data, optimizer)

    def init_all(data: NoahData) -> State:
        return jax.vmap(lambda _: init_one(data))(jnp.arange(len(points)))

    def step_all(key: PRNGKeyArray, states: State, data: NoahData) -> tuple[State, Array, Any]:
        weights = {name: jnp.array([point[name] for point in points]) for name in points[0]}
        return jax.lax.map(lambda fit: step(key, fit[0], data, fit[1]), (states, weights))

    def parameters_of(params: Any) -> dict[str, Any]:
        return {"core": core, **as_parameters(params), **({} if isinstance(bits, slice) else {"bits": bits})}

    def announce(params: Any) -> None:
        if runtime.on_draft:
            first = jax.tree.map(lambda leaf: leaf[0], params) if settings["tune"] else params
            runtime.on_draft(Fitted(parameters_of(first), terms=terms))

    expected_steps = chosen["steps"] if is_paper or not settings["patience"] else min(chosen["steps"], _USUAL_STEPS)
    trained = train(
        key,
        init_all if settings["tune"] else init_one,
        step_all if settings["tune"] else step,
        data,
        runtime,
        steps=chosen["steps"],
        patience=settings["patience"],
        keep_best=data.num_batches == 1,
        has_converged=None if is_paper else convergence.has_converged,
        parts=lambda losses: losses[0] if terms else losses[1] + losses[2],
        effort=_effort_for(len(points) * _entries(data) * expected_steps),
        on_start=announce,
    )
    # The authors' forms and optimizer stay as published, and redrawn bits do not follow the fitted rates anyway.
    holds_sizes = has_native(terms) and not is_paper and all(term.affinity.redraw == "never" for term in terms)
    outcomes = []
    for index, point in enumerate(points):
        if settings["tune"]:
            own = jax.tree.map(lambda leaf, index=index: leaf[index], trained._replace(history=trained.history.T))
        else:
            own = trained
        has_run_out = not (own.is_settled or is_paper) and settings["patience"] > 0
        warning = f"the fit had not converged when its {chosen['steps']} steps ran out; raise --steps" * has_run_out
        params, final_loss = own.params, float(own.loss)
        if holds_sizes and (corrected := with_real_sizes(key, params, population, edges_of(hypergraph))):
            weights = {**point, "penalty": chosen["penalty"]}
            params, final_loss = corrected, final_loss + _change_of_loss(params, corrected, data, weights)
        outcomes.append(Fitted(parameters_of(params), own.history, {**chosen, **point}, final_loss, warning, terms))
    return outcomes


def _change_of_loss(before: Any, after: Any, data: NoahData, weights: Settings) -> float:
    """As the first batch has it."""
    loss_at = compiled_quickly(lambda params, data: replicate(loss(params, data, batch=0, **weights), data.mesh))
    return float(loss_at(place(after, data.mesh), data)) - float(loss_at(place(before, data.mesh), data))


def _optimizer_settings(settings: Settings) -> dict[str, Any]:
    name = settings["optimizer"] or ("paper" if settings["recipe"] == "released" else "converging")
    if name not in OPTIMIZERS:
        raise InputError(f"there is no optimizer {excerpt(name)}; choose from {', '.join(OPTIMIZERS)}")
    given = {setting: settings[setting] for setting in OPTIMIZERS[name] if settings[setting] is not None}
    return {"optimizer": name, **OPTIMIZERS[name], **given}


def _converging(
    data: NoahData, windows: convergence.Windows, learning_rate: float, memberships: int
) -> optax.GradientTransformation:
    """A seed weight is seen in few batches, so it takes shorter steps. So do terms, whose params add up."""
    paces = (1 / data.num_batches, 1.0, 1.0, 0.5, 0.5, 1.0)
    pace = TypedParams._make(paces) if data.population.core.terms else Params._make(paces[:3])
    # Terms and wide attributes keep finding small gains that unseen data does not share, and their steps cost more.
    is_rich = data.population.core.terms or windows.is_hasty
    tolerance = _TOLERANCE * (memberships if is_rich else data.num_edges)
    memory = _NATIVE_MEMORY if has_native(data.population.core.terms) else _MEMORY
    return convergence.converging(learning_rate, tolerance, windows, pace, memory)


def _effort_for(entries: int) -> Effort:
    return Effort.FULL if entries > _ENTRIES_FOR_FULL else Effort.SOME if entries > _ENTRIES_FOR_SOME else Effort.LITTLE


def _entries(data: NoahData) -> int:
    """The work of a step, roughly."""
    blocks, (core, fringe) = data.blocks, data.population
    lists = sum(leaf.size for leaf in jax.tree.leaves(blocks)) // data.num_batches
    pairs = blocks.seed_pattern[0].size * len(core.counts) + blocks.group_count[0].size * len(fringe.counts)
    return lists + pairs + len(core.nodes) + sum(term.values.size * term.values.shape[1] for term in core.terms)
