"""NoAH and NoAH-CF behind the generator interface."""

import functools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, PRNGKeyArray
from numpy.typing import ArrayLike
from scipy.special import expit, log_expit, logit

from noah_jax.base.errors import InputError
from noah_jax.base.keys import fitting_key
from noah_jax.data.hypergraph import Hypergraph, edges_of, with_edges
from noah_jax.data.ragged import Edges
from noah_jax.models.interface import Attraction, Effects, Fitted, Generator, Model, Request, Sampler
from noah_jax.models.noah import sampler
from noah_jax.models.noah.core_split import split_core
from noah_jax.models.noah.data import NoahData, prepare
from noah_jax.models.noah.loss import log_prob
from noah_jax.models.noah.params import Params, Population, make_population
from noah_jax.models.noah.step import fit_step, init
from noah_jax.models.noah.transfer import choose_donors
from noah_jax.models.settings import (
    BATCH_SIZE,
    LEARNING_RATE,
    PATIENCE,
    STEPS,
    W_DEGREE,
    W_SIZE,
    Setting,
    Settings,
    grid,
)
from noah_jax.models.streaming import in_compiled_chunks
from noah_jax.training.loop import Runtime, train
from noah_jax.training.state import State

_SETTINGS = {
    "recipe": Setting(str, "paper", "NoAH's likelihood and start: paper, released or footnote."),
    "steps": STEPS.at(500),
    "patience": PATIENCE.at(30),
    "learning_rate": LEARNING_RATE.at(0.01),
    "w_degree": W_DEGREE,
    "w_size": W_SIZE,
    "batch_size": BATCH_SIZE,
    "tune": Setting(bool, False, "Fit the paper's 3x3 grid of penalty weights, and keep the best average rank."),
}
_ROUNDS = Setting(int, 30, "Hitting sets whose union is NoAH's core.", 1, 10**4)
_WEIGHT_GRID = grid(w_degree=(0.0, 0.01, 0.1), w_size=(0.0, 1.0, 2.0))
_CHUNK_ENTRIES, _MAX_BUFFER_ENTRIES = 2**21, 2**26


def make_model(
    nodes: Hypergraph,
    *,
    theta_core: ArrayLike,
    theta_fringe: ArrayLike = 0.0,
    core: ArrayLike | None = None,
    seed_probability: ArrayLike | None = None,
) -> Model:
    """A NoAH model from parameters that you write down.

    Args:
        nodes: gives the attributes, e.g. ``Hypergraph.from_edges([], attributes)``.
        theta_core: probabilities that broadcast to (num_attributes, 2, 2), indexed by [seed's value, joiner's].
        theta_fringe: the same, for the fringe.
        core: one bool per node. Default: every node.
        seed_probability: one weight per core node. Default: uniform.
    """
    is_core = np.ones(nodes.num_nodes, bool) if core is None else np.array(core)
    if is_core.dtype != bool or is_core.shape != (nodes.num_nodes,) or not is_core.any():
        raise InputError(f"core must be {nodes.num_nodes} bools, at least one of them true")
    weights = np.ones(is_core.sum()) if seed_probability is None else np.asarray(seed_probability, float)
    if weights.shape != (is_core.sum(),) or not (weights.min() >= 0 and 0 < weights.sum() < np.inf):
        raise InputError(f"seed_probability must be {is_core.sum()} non-negative weights, one per core node")

    def as_logits(name: str, theta: ArrayLike) -> np.ndarray:
        table, shape = np.asarray(theta, float), (max(nodes.num_attributes, 1), 2, 2)
        if table.shape not in ((), shape[1:], shape) or not ((table >= 0) & (table <= 1)).all():
            raise InputError(f"{name} must hold probabilities: one number, one 2x2 table, or the shape {shape}")
        return np.clip(logit(np.broadcast_to(table, shape)), -60, 60).astype(np.float32)

    parameters = {
        "core": is_core,
        "seed_logits": np.log(np.maximum(weights / weights.max(), 1e-30)).astype(np.float32),
        "core_logits": as_logits("theta_core", theta_core),
        "fringe_logits": as_logits("theta_fringe", theta_fringe),
    }
    bare = with_edges(nodes, Edges.from_lists([]))
    return Model("noah", parameters, {}, bare, nodes.num_edges, np.zeros(0, np.float32))


def unpack(model: Model) -> tuple[Params, Population]:
    """The arguments of `sample`, from a NoAH or NoAH-CF model."""
    if "core_logits" not in model.parameters:
        raise InputError(f"this is a {model.name} model, and unpack takes NoAH's")
    params = Params._make(model.parameters[name] for name in Params._fields)
    return params, make_population(model.nodes.attributes, model.parameters["core"])


def fit_with_core(
    key: PRNGKeyArray, hypergraph: Hypergraph, core: np.ndarray, settings: Settings, runtime: Runtime
) -> list[Fitted]:
    """One fit, or with ``tune`` the whole grid of weights side by side."""
    data = prepare(hypergraph, core, recipe=settings["recipe"], batch_size=settings["batch_size"], mesh=runtime.mesh)
    optimizer = optax.adam(settings["learning_rate"])
    points = _WEIGHT_GRID if settings["tune"] else [{name: settings[name] for name in _WEIGHT_GRID[0]}]

    def step(
        key: PRNGKeyArray, state: State, data: NoahData, weights: Settings = points[0]
    ) -> tuple[State, Array, Any]:
        state, info = fit_step(key, state, data, optimizer, **weights)
        return state, info.loss, Params(info.core_loss, info.core_loss, info.fringe_loss)

    def init_one(data: NoahData) -> State:
        return init(jax.random.key(0), data, optimizer)

    def init_all(data: NoahData) -> State:
        return jax.vmap(lambda _: init_one(data))(jnp.arange(len(points)))

    def step_all(key: PRNGKeyArray, states: State, data: NoahData) -> tuple[State, Array, Any]:
        weights = {name: jnp.array([point[name] for point in points]) for name in points[0]}
        return jax.vmap(step, in_axes=(None, 0, None, 0))(key, states, data, weights)

    key = fitting_key(key)
    limits = {
        "steps": settings["steps"],
        "patience": settings["patience"],
        "keep_best": data.num_batches == 1,
        "parts": lambda losses: losses[1] + losses[2],
    }
    if not settings["tune"]:
        params, history, loss, _ = train(key, init_one, step, data, runtime, **limits)
        return [Fitted({"core": core, **params._asdict()}, history, loss=float(loss))]
    params, history, loss, _ = train(key, init_all, step_all, data, runtime, **limits)
    return [
        Fitted(
            {"core": core, **{name: leaf[i] for name, leaf in params._asdict().items()}},
            history[:, i],
            point,
            float(loss[i]),
        )
        for i, point in enumerate(points)
    ]


def _fit(key: PRNGKeyArray, hypergraph: Hypergraph, settings: Settings, runtime: Runtime) -> list[Fitted]:
    core = split_core(key, hypergraph, rounds=settings["rounds"], recipe=settings["recipe"])
    return fit_with_core(key, hypergraph, core, settings, runtime)


def _fit_core_only(key: PRNGKeyArray, hypergraph: Hypergraph, settings: Settings, runtime: Runtime) -> list[Fitted]:
    return fit_with_core(key, hypergraph, np.ones(hypergraph.num_nodes, bool), settings, runtime)


def _draw(key: PRNGKeyArray, inputs: tuple[Params, Population], num_edges: int, max_size: int) -> tuple[Array, Array]:
    return sampler.draw(key, *inputs, num_edges, max_size, sampler.best_method(inputs[1]))


def _sampler(model: Model, request: Request) -> Sampler:
    params, population = inputs = unpack(model)
    num_edges = request.num_edges or model.num_edges
    width = max(max(part.attributes.shape) for part in population)
    # Every chunk goes over π once, so a large core wants long chunks.
    length = int(np.clip(_CHUNK_ENTRIES // width, 128, max(8192, len(params.seed_logits) // 16)))
    length = min(length, max(_MAX_BUFFER_ENTRIES // (4 * _typical_largest_size(*inputs)), 8))
    num_chunks = -(-num_edges // length)
    return in_compiled_chunks(_draw, inputs, num_edges, 8 * -(-num_edges // (8 * num_chunks)), request.mesh)


def _typical_largest_size(params: Params, population: Population) -> int:
    """The largest expected size over some seed patterns, taking the seed for the core group. It bounds memory."""
    seeds = np.asarray(population.core.attributes)[:: -(-len(population.core.counts) // 32)]
    size = np.ones(len(seeds))
    for logits, part in zip(params[1:], population, strict=True):
        log_theta = log_expit(np.asarray(logits))
        absent, present = (np.where(seeds, log_theta[None, :, 1, x], log_theta[None, :, 0, x]) for x in (0, 1))
        size += np.exp(absent.sum(1)[:, None] + (present - absent) @ np.asarray(part.attributes).T) @ part.counts
    return int(size.max()) + 1


def _score(key: PRNGKeyArray, model: Model, hypergraph: Hypergraph) -> Float[np.ndarray, " num_edges"]:
    core, edges = model.parameters["core"], edges_of(hypergraph)
    possible = np.flatnonzero(edges.keep_members(core[edges.members]).sizes)
    scores = np.full(edges.num_edges, -np.inf)
    if len(possible):
        data = prepare(with_edges(hypergraph, edges.take(possible)), core)
        scores[possible] = jax.jit(log_prob)(unpack(model)[0], data)
    return scores


def _effects(model: Model) -> list[Effects]:
    def of_part(part: str, source: str) -> Effects:
        theta = expit(model.parameters[f"{part}_logits"].astype(float)).reshape(-1, 4)[: model.nodes.num_attributes]
        return Effects(
            f"{part.capitalize()} affinities",
            f"The chance that a {part} node joins is the product of one number from each row: the column is set by "
            f"whether {source} and the node have that attribute. Red cells attract more than the rest of their "
            "row and blue cells less, so a red “both” means that nodes with the attribute gather.",
            ("neither", "only the\nnode", f"only {source}".replace("the ", "the\n"), "both"),
            theta,
            np.log(theta + 1e-30) - np.log(theta + 1e-30).mean(1, keepdims=True),
        )

    has_fringe = not model.parameters["core"].all()
    return [of_part("core", "the seed"), *([of_part("fringe", "the core group")] if has_fringe else [])]


def _attraction(model: Model, attributes: slice, patterns: np.ndarray) -> list[Attraction]:
    def log_factors(part: str) -> np.ndarray:
        log_theta = log_expit(model.parameters[f"{part}_logits"][attributes].astype(float))
        sides = (1.0 - patterns, 1.0 * patterns)
        return sum((sides[a] * log_theta[None, :, a, b]) @ sides[b].T for a in (0, 1) for b in (0, 1))  # type: ignore[return-value]

    core = model.parameters["core"]
    parts = (("core", core), ("fringe", ~core))
    return [Attraction(f"a {part} node", nodes, log_factors(part)) for part, nodes in parts if nodes.any()]


def _transfer(key: PRNGKeyArray, model: Model, nodes: Hypergraph) -> Mapping[str, np.ndarray]:
    core = model.parameters["core"]
    donors = choose_donors(key, model.nodes, core, nodes)
    seed_logits = model.parameters["seed_logits"][(np.cumsum(core) - 1)[donors[core[donors]]]]
    return {**model.parameters, "core": core[donors], "seed_logits": seed_logits}


def _check(model: Model) -> None:
    if not 0 < model.parameters["core"].sum() == len(model.parameters["seed_logits"]):
        raise ValueError("the seed distribution does not fit the core")


_generator = functools.partial(
    Generator,
    sampler=_sampler,
    arrays={
        "core": "b nodes",
        "seed_logits": "f core",
        "core_logits": "f tables 2 2",
        "fringe_logits": "f tables 2 2",
    },
    check=_check,
    grid=({"tune": True},),
    score=_score,
    effects=_effects,
    attraction=_attraction,
    transfer=_transfer,
)
NOAH = _generator("NoAH", {**_SETTINGS, "rounds": _ROUNDS}, _fit)
NOAH_CF = _generator("NoAH-CF", _SETTINGS, _fit_core_only)
