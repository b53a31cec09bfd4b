"""NoAH's parameters as a `Model` holds them."""

import numpy as np
from numpy.typing import ArrayLike

from noah_jax.affinities.forms.tables import logits_of
from noah_jax.affinities.terms import from_arrays
from noah_jax.base.errors import InputError
from noah_jax.data.hypergraph import Hypergraph, with_edges
from noah_jax.data.ragged import Edges
from noah_jax.models.interface import Model, Prepared, Request, Sampler
from noah_jax.noah.params import Params, Population, make_population
from noah_jax.noah.sampling.pilot import with_bins
from noah_jax.noah.sampling.stream import stream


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
