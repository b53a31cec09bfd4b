"""NoAH and NoAH-CF as generators, which the jobs can fit, store, explain and steer."""

import dataclasses
import functools
import operator
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.special import expit, log_expit

from noah_jax.affinities.choice import Choice, Design, as_text, choose_design, has_native
from noah_jax.affinities.forms import with_interaction_scaled
from noah_jax.affinities.names import BINARY
from noah_jax.affinities.tables import logits_of
from noah_jax.affinities.terms import as_arrays, from_arrays
from noah_jax.compute.arguments import with_checked_types
from noah_jax.compute.compiling import Compiled
from noah_jax.compute.convergence import batch_at, has_converged
from noah_jax.compute.keys import Purpose, key_for, numpy_rng
from noah_jax.compute.training import Reloading, Runtime, State, train
from noah_jax.data.hypergraph import Hypergraph, edges_of, with_edges
from noah_jax.data.pieces import collect, pieces
from noah_jax.data.ragged import Edges
from noah_jax.data.sources import SourceColumn, bits_at, source_columns
from noah_jax.errors import InputError, excerpt
from noah_jax.models.columns import (
    bit_numbers,
    bit_places,
    common_patterns,
    places_of,
    typed_attraction,
    with_offset,
    with_tables,
)
from noah_jax.models.generator import (
    Attraction,
    Effects,
    Fitted,
    Generator,
    Model,
    Moving,
    NewNodes,
    Prepared,
    Request,
    Roles,
    Sampler,
    Steering,
    packed,
)
from noah_jax.models.noah.bins import with_bins
from noah_jax.models.noah.core import highest_degrees, split_core
from noah_jax.models.noah.data import BatchLoader, NoahData, checked_core, lay_out, make_plan
from noah_jax.models.noah.likelihood import log_prob
from noah_jax.models.noah.params import Params, Population, check_recipe, make_population
from noah_jax.models.noah.step import Weight, defaults_for, fit_step, init, make_optimizer
from noah_jax.models.noah.stream import (
    PILOT_EDGES,
    Joiners,
    LogRates,
    matching_rates,
    sampled_joiners,
    stream,
    with_real_sizes,
)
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

# ----------------------------------------
# The settings of NoAH's fit. NoAH-CF has no core to choose, and so lacks the last two.


SETTINGS = {
    "affinity": AFFINITY,
    "latent_size": Setting(int, 8, "How many latent attributes --affinity=latent learns.", 1, 128),
    "recipe": Setting(str, "paper", "Which likelihood and start to use: paper, released or footnote."),
    "optimizer": Setting(
        str, None, "converging, or paper for 500 steps of plain Adam. Default: converging; paper if --recipe=released."
    ),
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
    "rounds": Setting(int, 30, "How many hitting sets make up the core.", 1, 10**4),
    "core": Setting(str, "hitting", "How to choose the core: hitting, or degree for as many nodes of highest degree."),
}
WEIGHT_GRID = grid(w_degree=(0.0, 0.01, 0.1), w_size=(0.0, 1.0, 2.0))


# ----------------------------------------
# A whole fit: the core, the layout, the training loop, and a fitted outcome for each pair of penalty weights.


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
        hypergraph = with_edges(hypergraph, collect(hit), hypergraph.processes)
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
    plan = make_plan(hypergraph.overall, population, settings["batch_size"], may_estimate=not is_paper)
    seed = int(numpy_rng(key).integers(2**63)) if runtime.is_streamed else None
    loader = BatchLoader(seed, hypergraph, population, plan, settings["recipe"], runtime.mesh)
    data = loader.holding(range(loader.num_held))
    grid = WEIGHT_GRID if settings["tune"] else [{name: settings[name] for name in WEIGHT_GRID[0]}]
    # The core and the fringe keep their best steps apart, unless an embedding may tie them together.
    is_tied, weights = bool(design.terms), tuple((point["w_degree"], point["w_size"]) for point in grid)
    trained = train(
        key,
        _NoahFit(settings["optimizer"], settings["learning_rate"], settings["penalty"], weights, is_tied),
        data,
        runtime,
        steps=settings["steps"],
        patience=settings["patience"],
        keep_best=data.num_batches == 1,
        has_converged=None if is_paper else has_converged,
        part_of=0 if is_tied else Params._make((0, 0, 1, 0, 0, 0)),
        reloading=_reloading(loader) if loader.num_held < loader.num_batches else None,
    )
    fits, losses = [jax.tree.map(operator.itemgetter(at), trained.params) for at in range(len(grid))], trained.loss
    # The authors' forms and optimizer stay as published, and redrawn bits do not follow the fitted rates anyway.
    if has_native(design.terms) and not is_paper and all(term.affinity.redraw == "never" for term in design.terms):
        fits = [with_real_sizes(key, params, population, hypergraph.overall) for params in fits]
        corrected = jax.tree.map(lambda *leaves: np.stack(leaves), *fits)
        losses = losses + (trained.loss_at(corrected) - trained.loss_at(trained.params))
    unsettled = f"the fit had not converged when its {settings['steps']} steps ran out; raise --steps"
    may_warn = settings["patience"] > 0 and not is_paper
    return [
        Fitted(
            _as_parameters(fits[at], core, design),
            trained.history[:, at],
            {**chosen, **point},
            float(losses[at]),
            unsettled if may_warn and not trained.is_settled[at] else "",
            design.terms,
        )
        for at, point in enumerate(grid)
    ]


@dataclasses.dataclass(frozen=True)
class _NoahFit:
    """`fit_step` for each pair of ``w_degree`` and ``w_size``, side by side in one compiled program."""

    optimizer: str
    learning_rate: float
    penalty: float
    weights: tuple[tuple[float, float], ...]
    is_tied: bool

    def start(self, key: PRNGKeyArray, data: NoahData) -> State:
        state = init(key, data, make_optimizer(data, self.optimizer, self.learning_rate))
        return jax.tree.map(lambda leaf: jnp.stack([leaf] * len(self.weights)), state)

    def step(self, key: PRNGKeyArray, states: State, data: NoahData) -> tuple[State, Array]:
        optimizer = make_optimizer(data, self.optimizer, self.learning_rate)

        def of_one(state: State, w_degree: Weight, w_size: Weight) -> tuple[State, Array]:
            after, info = fit_step(key, state, data, optimizer, w_degree=w_degree, w_size=w_size, penalty=self.penalty)
            return after, jnp.stack([info.loss] if self.is_tied else [info.core_loss, info.fringe_loss])

        if len(self.weights) > 1:
            return jax.lax.map(lambda fit: of_one(fit[0], *fit[1]), (states, jnp.array(self.weights)))
        # A weight that stays a Python 0 spares its penalty.
        return jax.tree.map(
            lambda leaf: leaf[None], of_one(jax.tree.map(lambda leaf: leaf[0], states), *self.weights[0])
        )


def _reloading(loader: BatchLoader) -> Reloading:
    def data_from(first: int) -> NoahData:
        return loader.holding([batch_at(step, loader.num_batches) for step in range(first, first + loader.num_held)])

    return Reloading(loader.num_held, data_from)


def _as_parameters(params: Params, core: Core, design: Design) -> dict[str, Any]:
    parameters = {"core": core, **as_arrays(params)}
    return parameters if isinstance(design.bits, slice) else {**parameters, "bits": design.bits}


# ----------------------------------------
# The parameters as a `Model` holds them.


@with_checked_types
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

    Returns:
        A model for `generate`, `score` and `unpack`.

    Example:
        >>> everyone = noah_jax.make_model(real, theta_core=1.0)
        >>> noah_jax.generate(key, everyone, 2).sizes.tolist()
        [120, 120]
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
        return logits_of(np.broadcast_to(table, shape))

    parameters = {
        "core": is_core,
        "seed_logits": np.log(np.maximum(weights / weights.max(), 1e-30)).astype(np.float32),
        "core_logits": as_logits("theta_core", theta_core),
        "fringe_logits": as_logits("theta_fringe", theta_fringe),
    }
    bare = with_edges(nodes, Edges.from_lists([]))
    return Model("noah", parameters, {}, bare, nodes.num_edges, np.zeros(0, np.float32))


@with_checked_types
def unpack(model: Model) -> tuple[Params, Population]:
    """The arguments of `sample`, from a NoAH or NoAH-CF model.

    Args:
        model: from `fit`, `load_model` or `make_model`.

    Returns:
        The params and the population.

    Example:
        >>> params, population = noah_jax.unpack(model)
        >>> jax.jit(noah_jax.sample, static_argnums=(3, 4))(key, params, population, 100, 64).mask.shape
        (100, 64)
    """
    if "core_logits" not in model.parameters:
        raise InputError(f"this is a {model.name} model, and unpack takes NoAH's")
    params = params_of(model)
    return params, with_bins(params, population_of(model))


@with_checked_types
def pack(params: Params, hypergraph: Hypergraph, core: ArrayLike | None = None, *, affinity: Choice = BINARY) -> Model:
    """A NoAH model from params that you have trained.

    Args:
        params: as in ``state.params``.
        hypergraph: as it was given to `prepare`.
        core: the same.
        affinity: the same.

    Returns:
        A model for `generate`, `score` and `save_model`.

    Example:
        >>> noah_jax.pack(state.params, real, noah_jax.split_core(key, real))
        Model(noah, 120 nodes, 6 attributes)
    """
    text, own = as_text(affinity)
    design = choose_design(hypergraph, text, own)
    parameters = _as_parameters(params, checked_core(hypergraph, core), design)
    return packed("noah", NOAH, hypergraph, Fitted(parameters, chosen={"affinity": text}, terms=design.terms))


def population_of(model: Model) -> Population:
    return make_population(model.bits, model.parameters["core"], model.terms)


def params_of(model: Model) -> Params:
    return from_arrays(Params, model.terms, model.parameters)


def prepare_sampling(model: Model) -> Prepared:
    population = population_of(model)

    def sampler_at(params: Params, request: Request) -> Sampler:
        num_edges = request.num_edges or model.num_edges
        return stream(params, with_bins(params, population), num_edges, request.mesh, request.division)

    return Prepared(params_of(model), sampler_at)


def check(model: Model) -> None:
    if not 0 < model.parameters["core"].sum() == len(params_of(model).seed_logits):
        raise ValueError("the seed distribution does not fit the core")


# ----------------------------------------
# What a fitted NoAH says about its columns.


def effects(model: Model) -> list[Effects]:
    places, of_column = bit_places(model), attraction(model)
    typed = [source for source in source_columns(model.nodes) if (places[source.attributes] < 0).any()]
    learnt = [(source, parts) for source in typed if (parts := of_column(source))]

    def of_part(index: int, part: str, source: str) -> Effects:
        theta = expit(model.parameters[f"{part}_logits"].astype(float)).reshape(-1, 4)[places]
        theta[places < 0] = np.nan
        for column, parts in learnt:
            theta[column.attributes] = _mean_tables(model, column, parts[index])
        whole = " A column of numbers or categories has one factor in all, and its rows show the means of that."
        return Effects(
            f"{part.capitalize()} affinities",
            f"The chance that a {part} node joins is the product of one number from each row: the column is set by "
            f"whether {source} and the node have that attribute. Red cells attract more than the rest of their "
            f"row and blue cells less, so a red “both” means that nodes with the attribute gather."
            + (whole if learnt else ""),
            ("neither", "only the\nnode", f"only {source}".replace("the ", "the\n"), "both"),
            theta,
            np.log(theta + 1e-30) - np.log(theta + 1e-30).mean(1, keepdims=True),
        )

    has_fringe = not model.parameters["core"].all()
    return [of_part(0, "core", "the seed"), *([of_part(1, "fringe", "the core group")] if has_fringe else [])]


def _mean_tables(model: Model, source: SourceColumn, learnt: Attraction) -> Float[np.ndarray, "num_attributes 4"]:
    """The mean of a column's factor between the nodes without and with each of its attributes."""
    known = np.flatnonzero((learnt.level >= 0) & ~source.column.missing)
    of_level = sparse.csr_array(
        (np.ones(len(known)), (learnt.level[known], known)), (len(learnt.log_factors), len(learnt.level))
    )
    having = (of_level @ sparse.csr_array(model.nodes.attributes[:, source.attributes], dtype=float)).toarray().T
    counts = np.stack([of_level.sum(1)[None] - having, having], axis=1)
    totals = counts.sum(2, keepdims=True)
    shares = counts / np.where(totals > 0, totals, np.nan)
    return (shares @ np.exp(learnt.log_factors) @ shares.swapaxes(1, 2)).reshape(-1, 4)


def attraction(model: Model) -> Callable[[SourceColumn], list[Attraction]]:
    params, core = params_of(model), model.parameters["core"]

    def of_part(name: str, nodes: np.ndarray, logits: Any, of_terms: Any) -> Callable[[SourceColumn], list[Attraction]]:
        typed = typed_attraction(model, of_terms, params.embeddings, of_group=name == "fringe")
        log_theta, part = log_expit(np.asarray(logits, float)), f"a {name} node"

        def of_column(source: SourceColumn) -> list[Attraction]:
            if source.column.name in typed:
                return [Attraction(part, nodes, *typed[source.column.name])]
            if len(places := places_of(model, source)) == 0:  # the column was left out of the fit
                return []
            patterns, level = common_patterns(bits_at(model.nodes, bit_numbers(model)[places]))
            return [Attraction(part, nodes, level, _between_patterns(patterns, log_theta[places]))]

        return of_column

    parts = [of_part("core", core, params.core_logits, params.core_terms)]
    if not core.all():
        parts.append(of_part("fringe", ~core, params.fringe_logits, params.fringe_terms))
    return lambda source: [found for of_column in parts for found in of_column(source)]


def _between_patterns(
    patterns: Bool[np.ndarray, "count num_bits"], log_theta: Float[np.ndarray, "num_bits 2 2"]
) -> Float[np.ndarray, "count count"]:
    """Σ_l log θ_l[the row's bit, the column's bit]."""
    one_hot = np.stack([1.0 - patterns, 1.0 * patterns], axis=2)
    by_target_bit = np.einsum("ula,lab->ulb", one_hot, log_theta)
    return by_target_bit.reshape(len(patterns), -1) @ one_hot.reshape(len(patterns), -1).T


# ----------------------------------------
# Moving a fitted model to other nodes, and changing its effects.


# A table's largest entry stays this far below log 1, so that its logit is moderate.
_HEADROOM = 1e-3


def roles(model: Model) -> Roles:
    core = model.parameters["core"]
    unknown = np.zeros(len(core), int)
    return Roles(can_start=core, part=1 - core, community=unknown, degree=unknown)


def on_new_nodes(key: PRNGKeyArray, model: Model, new: NewNodes, keep_sizes: bool) -> Model:
    """θ carries over as it is, so hyperedges grow with the population unless ``keep_sizes`` lowers the rates."""
    moved = _with_roles_of_donors(model, new)
    is_as_fitted = np.array_equal(new.donors, range(model.nodes.num_nodes)) and np.array_equal(moved.bits, model.bits)
    if not keep_sizes or (
        is_as_fitted and all(np.array_equal(a.level, b.level) for a, b in zip(new.terms, model.terms, strict=True))
    ):
        return moved
    growth = _part_sizes(moved) / _part_sizes(model)
    wanted = sampled_joiners(key, *unpack(model), PILOT_EDGES)
    with_rates = _with_rates(moved, np.zeros(2))
    params, population = params_of(with_rates), population_of(with_rates)

    def joiners_at(log_rates: LogRates) -> Joiners:
        changed = with_tables(params, len(moved.terms), log_rates[:, None, None])
        return sampled_joiners(key, changed, with_bins(changed, population), PILOT_EDGES)

    # Other nodes can also mix differently, which a pilot sample shows.
    return _with_rates(moved, matching_rates(wanted, joiners_at, -np.log(growth)))


def with_bits_scaled(model: Model, source: SourceColumn, factor: float) -> Model:
    places = places_of(model, source)
    if len(places) == 0:
        return model
    parameters, log_rates = dict(model.parameters), np.zeros(2)
    for part, name in enumerate(("core_logits", "fringe_logits")):
        log_theta = with_interaction_scaled(log_expit(parameters[name][places].astype(float)), factor)
        # A table holds probabilities, so what lies above 1 goes into the part's rate.
        excess = np.maximum(log_theta.max((1, 2), keepdims=True) + _HEADROOM, 0)
        parameters[name] = parameters[name].copy()
        parameters[name][places] = logits_of(np.exp(log_theta - excess))
        log_rates[part] = excess.sum()
    return _with_rates(dataclasses.replace(model, parameters=parameters), log_rates)


def _with_roles_of_donors(model: Model, new: NewNodes) -> Model:
    was_core = model.parameters["core"]
    core, place_in_core = was_core[new.donors], np.cumsum(was_core) - 1
    seed_logits = model.parameters["seed_logits"][place_in_core[new.donors[core]]]
    parameters = {**model.parameters, "core": core, "seed_logits": seed_logits}
    return dataclasses.replace(model, parameters=parameters, nodes=new.nodes, terms=new.terms)


def _part_sizes(model: Model) -> Float[np.ndarray, " 2"]:
    return np.maximum(np.bincount(roles(model).part, minlength=2), 1)


def _with_rates(model: Model, log_rates: LogRates) -> Model:
    one_level_for_all = np.zeros(model.nodes.num_nodes, int)
    return with_offset(model, Params, one_level_for_all, log_rates[:, None, None])


# ----------------------------------------
# The entries for the table of generators.


_compiled_log_prob = Compiled(log_prob)


def _sampler(model: Model, request: Request) -> Sampler:
    return prepare_sampling(model).sampler(request)


def _score(
    key: PRNGKeyArray, model: Model, hypergraph: Hypergraph, given_size: bool
) -> Float[np.ndarray, " num_edges"]:
    core, edges = model.parameters["core"], edges_of(hypergraph)
    possible = np.flatnonzero(edges.keep_members(core[edges.members]).sizes)
    scores = np.full(edges.num_edges, -np.inf)
    if len(possible):
        data = lay_out(with_edges(hypergraph, edges.take(possible)), population_of(model))
        scores[possible] = _compiled_log_prob(params_of(model), data)
    return scores


_generator = functools.partial(
    Generator,
    sampler=_sampler,
    arrays={"core": "b nodes", "seed_logits": "f core", "core_logits": "f tables 2 2", "fringe_logits": "f tables 2 2"},
    optional={"bits": "i bits"},
    check=check,
    grid=({"tune": True},),
    score=_score,
    effects=effects,
    attraction=attraction,
    divides=True,
    moving=Moving(roles, on_new_nodes),
    steering=Steering(Params, prepare_sampling, with_bits_scaled, keeps_structure=False, group_fit="fringe_terms"),
)
NOAH = _generator("NoAH", {**SETTINGS, **CORE_SETTINGS}, fit_noah)
NOAH_CF = _generator("NoAH-CF", SETTINGS, fit_noah_cf)
