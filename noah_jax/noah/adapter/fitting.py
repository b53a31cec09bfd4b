"""A whole fit: the core, the layout, the training loop, and a fitted outcome for each pair of penalty weights."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, PRNGKeyArray

from noah_jax.affinities.choice import Design, choose_design, has_native
from noah_jax.affinities.terms import as_arrays
from noah_jax.base.errors import InputError, excerpt
from noah_jax.base.keys import Purpose, key_for, numpy_rng, portable
from noah_jax.data.hypergraph import Hypergraph, edges_of, with_edges
from noah_jax.data.large.pieces import collect, pieces
from noah_jax.data.sources import bits_at
from noah_jax.models.interface import Fitted
from noah_jax.models.settings import Settings
from noah_jax.noah.adapter.settings import WEIGHT_GRID
from noah_jax.noah.adapter.sizes import with_real_sizes
from noah_jax.noah.core import highest_degrees, split_core
from noah_jax.noah.layout.plan import make_plan
from noah_jax.noah.layout.prepare import Feed, NoahData
from noah_jax.noah.loss import loss
from noah_jax.noah.optimizers import defaults_for, make_optimizer
from noah_jax.noah.params import Params, check_recipe, make_population
from noah_jax.noah.step import fit_step, init
from noah_jax.training.convergence import batch_at, has_converged
from noah_jax.training.devices import place, replicate
from noah_jax.training.loop import Refill, Runtime, Trained, train
from noah_jax.training.state import State

Core = Bool[np.ndarray, " num_nodes"]


def fit_noah(key: PRNGKeyArray, hypergraph: Hypergraph, settings: Settings, runtime: Runtime) -> list[Fitted]:
    if settings["core"] not in ("hitting", "degree"):
        raise InputError(f"there is no core {excerpt(settings['core'])}; choose from hitting, degree")
    core = split_core(key, hypergraph, rounds=settings["rounds"], recipe=settings["recipe"])
    if settings["core"] == "degree":
        core = highest_degrees(hypergraph, int(core.sum()))
        hit = (
            piece.take(np.flatnonzero(piece.keep_members(core[piece.members]).sizes))
            for piece in pieces(edges_of(hypergraph))
        )
        hypergraph = with_edges(hypergraph, collect(hit), hypergraph.team)
    return fit_with_core(key, hypergraph, core, settings, runtime)


def fit_noah_cf(key: PRNGKeyArray, hypergraph: Hypergraph, settings: Settings, runtime: Runtime) -> list[Fitted]:
    check_recipe(settings["recipe"])
    return fit_with_core(key, hypergraph, np.ones(hypergraph.num_nodes, bool), settings, runtime)


def fit_with_core(
    key: PRNGKeyArray, hypergraph: Hypergraph, core: Core, settings: Settings, runtime: Runtime
) -> list[Fitted]:
    """One outcome, or with ``tune`` one for each point of the paper's grid of weights."""
    defaults = defaults_for(settings["recipe"], settings["optimizer"])._asdict()
    chosen = {name: default if settings[name] is None else settings[name] for name, default in defaults.items()}
    settings, key = {**settings, **chosen}, key_for(key, Purpose.FITTING)
    is_paper = settings["optimizer"] == "paper"
    design = choose_design(hypergraph, settings["affinity"], runtime.affinities, settings["latent_size"])
    population = make_population(bits_at(hypergraph, design.bits), core, design.terms)
    plan = make_plan(hypergraph.census, population, settings["batch_size"], may_estimate=not is_paper)
    seed = int(numpy_rng(key).integers(2**63)) if runtime.is_streamed else None
    feed = Feed(seed, hypergraph, population, plan, settings["recipe"], runtime.mesh)
    data = feed.holding(range(feed.num_held))
    grid = WEIGHT_GRID if settings["tune"] else [{name: settings[name] for name in WEIGHT_GRID[0]}]
    refill = _refill(feed) if feed.num_held < feed.num_batches else None

    # The authors' forms and optimizer stay as published, and redrawn bits do not follow the fitted rates anyway.
    redraws_bits = any(term.affinity.redraw != "never" for term in design.terms)
    corrects_sizes = has_native(design.terms) and not is_paper and not redraws_bits
    trained_on_grid = _train_each(key, data, grid, settings, runtime, refill)
    outcomes = []
    for weights, trained in zip(grid, trained_on_grid, strict=True):
        params, final_loss = trained.params, float(trained.loss)
        if corrects_sizes and (corrected := with_real_sizes(key, params, population, hypergraph.census)):
            final_loss += _change_of_loss(params, corrected, data, {**weights, "penalty": settings["penalty"]})
            params = corrected
        warning = ""
        if not (trained.is_settled or is_paper) and settings["patience"] > 0:
            warning = f"the fit had not converged when its {settings['steps']} steps ran out; raise --steps"
        parameters = _as_parameters(params, core, design)
        outcomes.append(Fitted(parameters, trained.history, {**chosen, **weights}, final_loss, warning, design.terms))
    return outcomes


def _refill(feed: Feed) -> Refill:
    def data_from(first: int) -> NoahData:
        return feed.holding([batch_at(step, feed.num_batches) for step in range(first, first + feed.num_held)])

    return Refill(feed.num_held, data_from)


def _train_each(
    key: PRNGKeyArray,
    data: NoahData,
    grid: Sequence[Settings],
    settings: Settings,
    runtime: Runtime,
    refill: Refill | None,
) -> list[Trained]:
    """`fit_step` in a loop. Several points of the grid are fitted side by side, in one compiled program."""
    optimizer, start_key = make_optimizer(data, settings["optimizer"], settings["learning_rate"]), portable(key)
    # The core and the fringe keep their best steps apart, unless an embedding may tie them together.
    is_tied, converges = bool(data.population.core.terms), settings["optimizer"] == "converging"

    def start_one(data: NoahData) -> State:
        return init(start_key(), data, optimizer)

    def step_one(key: PRNGKeyArray, state: State, data: NoahData, weights: Settings = grid[0]) -> tuple[State, Array]:
        after, info = fit_step(key, state, data, optimizer, penalty=settings["penalty"], **weights)
        return after, jnp.stack([info.loss] if is_tied else [info.core_loss, info.fringe_loss])

    def start_all(data: NoahData) -> State:
        return jax.vmap(lambda _: start_one(data))(jnp.arange(len(grid)))

    def step_all(key: PRNGKeyArray, states: State, data: NoahData) -> tuple[State, Array]:
        weights = {name: jnp.array([point[name] for point in grid]) for name in grid[0]}
        return jax.lax.map(lambda fit: step_one(key, fit[0], data, fit[1]), (states, weights))

    def of_point(tree: Any, index: int) -> Any:
        return jax.tree.map(lambda leaf: leaf[index], tree)

    options: dict[str, Any] = {
        "steps": settings["steps"],
        "patience": settings["patience"],
        "keep_best": data.num_batches == 1,
        "has_converged": has_converged if converges else None,
        "part_of": 0 if is_tied else Params._make((0, 0, 1, 0, 0, 0)),
        "refill": refill,
    }
    if len(grid) == 1:
        return [train(key, start_one, step_one, data, runtime, **options)]
    trained = train(key, start_all, step_all, data, runtime, **options)
    return [of_point(trained._replace(history=trained.history.T), index) for index in range(len(grid))]


def _as_parameters(params: Params, core: Core, design: Design) -> dict[str, Any]:
    parameters = {"core": core, **as_arrays(params)}
    return parameters if isinstance(design.bits, slice) else {**parameters, "bits": design.bits}


def _change_of_loss(before: Params, after: Params, data: NoahData, weights: Settings) -> float:
    """As the first batch has it."""
    loss_at = jax.jit(lambda params, data: replicate(loss(params, data, batch=0, **weights), data.mesh))
    return float(loss_at(place(after, data.mesh), data)) - float(loss_at(place(before, data.mesh), data))
