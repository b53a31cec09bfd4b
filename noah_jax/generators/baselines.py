"""The eight baselines behind the generator interface."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import optax
from jaxtyping import Array, PRNGKeyArray

from noah_jax.baselines import hycosbm, hyper_dk, hypercl, hyperff, hyperlap, hyperpa, hyrec, thera
from noah_jax.baselines.draws import assign_identities
from noah_jax.errors import InputError
from noah_jax.generators.interface import Fitted, Generator, Model, Request, Sampler, Settings
from noah_jax.generators.settings import grid
from noah_jax.generators.streaming import in_whole_runs
from noah_jax.hypergraph import Hypergraph, edges_of
from noah_jax.keys import numpy_rng
from noah_jax.ragged import Edges
from noah_jax.training.loop import Runtime, train
from noah_jax.training.state import State

COUNTS = {"degrees": "i nodes", "sizes": "i edges"}


def counts_of(hypergraph: Hypergraph) -> dict[str, np.ndarray]:
    return {"degrees": hypergraph.degrees.astype(np.int32), "sizes": hypergraph.sizes.astype(np.int32)}


def check_counts(model: Model) -> None:
    degrees, sizes = (model.parameters[name] for name in COUNTS)
    if degrees.sum() != sizes.sum() or not 1 <= sizes.min() <= sizes.max() <= np.count_nonzero(degrees):
        raise ValueError("the degrees do not fit the sizes")


def _sampler(run: Callable[..., Edges], *, keeps_identity: bool) -> Callable[[Model, Request], Sampler]:
    """``run`` takes the key, and by name whatever it needs of the parameters, the settings and ``num_nodes``."""

    def set_up(model: Model, request: Request) -> Sampler:
        def whole(key: PRNGKeyArray) -> Edges:
            edges = run(key, num_nodes=model.nodes.num_nodes, **model.parameters, **model.settings)
            return edges if keeps_identity else assign_identities(numpy_rng(key, 0, 0), edges, model.nodes.num_nodes)

        return in_whole_runs(whole, request.num_edges)

    return set_up


def _fit_counts(key: PRNGKeyArray, hypergraph: Hypergraph, settings: Settings, runtime: Runtime) -> list[Fitted]:
    return [Fitted(counts_of(hypergraph))]


def _fit_hyperlap(key: PRNGKeyArray, hypergraph: Hypergraph, settings: Settings, runtime: Runtime) -> list[Fitted]:
    most = hyperlap.max_levels(hypergraph.degrees)
    if (settings["levels"] or most) > most:
        raise InputError(f"levels is {settings['levels']}; these nodes allow at most {most}")
    edge_levels = np.zeros(0, np.int32)
    if settings["fit_levels"]:
        edge_levels = hyperlap.fit_levels(key, edges_of(hypergraph), hypergraph.degrees)
    return [
        Fitted(
            {**counts_of(hypergraph), "edge_levels": edge_levels},
            chosen={"levels": settings["levels"] or most},
        )
    ]


def _run_hyperlap(key: PRNGKeyArray, degrees: np.ndarray, sizes: np.ndarray, **rest: Any) -> Edges:
    return hyperlap.sample(key, degrees, sizes, rest["edge_levels"] if rest["fit_levels"] else rest["levels"])


def _fit_hyperpa(key: PRNGKeyArray, hypergraph: Hypergraph, settings: Settings, runtime: Runtime) -> list[Fitted]:
    brought = hyperpa.edges_brought(edges_of(hypergraph), hypergraph.num_nodes)
    return [Fitted({"brought": brought, "sizes": hypergraph.sizes})]


def _fit_hycosbm(key: PRNGKeyArray, hypergraph: Hypergraph, settings: Settings, runtime: Runtime) -> list[Fitted]:
    with jax.enable_x64():
        data = hycosbm.prepare(hypergraph)
        params = jax.device_get(hycosbm.fit(key, data, settings["communities"], settings["gamma"], settings["steps"]))
    return [Fitted({**params._asdict(), "largest": hypergraph.sizes.max()})]


def _run_hycosbm(key: PRNGKeyArray, u: np.ndarray, w: np.ndarray, **rest: Any) -> Edges:
    return hycosbm.sample(key, u, w, len(u) if rest["any_size"] else int(rest["largest"]))


def _fit_hyrec(key: PRNGKeyArray, hypergraph: Hypergraph, settings: Settings, runtime: Runtime) -> list[Fitted]:
    rows, columns, order = hyrec.choose_shape(hypergraph.num_nodes, hypergraph.num_edges)
    optimizer, (init_key, fit_key) = optax.adam(settings["learning_rate"]), jax.random.split(key)

    def step(key: PRNGKeyArray, state: State, data: hyrec.Targets) -> tuple[State, Array, Array]:
        state, loss = hyrec.fit_step(key, state, data, optimizer, order, settings["w_degree"], settings["w_size"])
        return state, loss, loss

    def init(_: hyrec.Targets) -> State:
        return hyrec.init(init_key, (rows, columns), optimizer)

    limits = {name: settings[name] for name in ("steps", "patience")}
    theta, history = train(fit_key, init, step, hyrec.prepare(hypergraph), runtime, **limits)
    return [Fitted({"theta": theta, "order": order, "num_memberships": hypergraph.num_memberships}, history)]


def _run_hyrec(key: PRNGKeyArray, theta: Array, order: np.ndarray, num_memberships: np.ndarray, **_: Any) -> Edges:
    return hyrec.sample(key, theta, int(order), int(num_memberships))


def _check_hyrec(model: Model) -> None:
    shape = (*model.parameters["theta"].shape, model.parameters["order"])
    if shape != hyrec.choose_shape(model.nodes.num_nodes, model.num_edges):
        raise ValueError("the initiator has the wrong shape")


HYPERCL = Generator(
    "HyperCL",
    {},
    _fit_counts,
    _sampler(lambda key, degrees, sizes, **_: hypercl.sample(key, degrees, sizes), keeps_identity=True),
    COUNTS,
    check_counts,
)
HYPERLAP = Generator(
    "HyperLAP",
    {"levels": None, "fit_levels": True},
    _fit_hyperlap,
    _sampler(_run_hyperlap, keeps_identity=True),
    {**COUNTS, "edge_levels": "i fitted_edges"},
    check_counts,
)
HYPERPA = Generator(
    "HyperPA",
    {},
    _fit_hyperpa,
    _sampler(lambda key, brought, sizes, **_: hyperpa.sample(key, brought, sizes), keeps_identity=False),
    {"brought": "i nodes", "sizes": "i edges"},
    uses_edge_order=True,
)
HYPERFF = Generator(
    "HyperFF",
    {"burning": 0.45, "expanding": 0.2},
    lambda *_: [Fitted({})],
    _sampler(hyperff.sample, keeps_identity=False),
    {},
    grid=grid(burning=(0.42, 0.45, 0.48), expanding=(0.1, 0.2, 0.3)),
)
HYPER_DK = Generator(
    "hyper-dK",
    {"keep_degrees": True, "keep_sizes": False},
    _fit_counts,
    _sampler(lambda key, num_nodes, **rest: hyper_dk.sample(key, **rest), keeps_identity=True),
    COUNTS,
    check_counts,
    grid=grid(keep_degrees=(False, True), keep_sizes=(False, True))[:3],
)
THERA = Generator(
    "THera",
    {"community_size": 12, "community_probability": 0.7, "level_decay": 6.0, "redraw": True},
    lambda key, hypergraph, *_: [Fitted({"sizes": hypergraph.sizes})],
    _sampler(thera.sample, keeps_identity=False),
    {"sizes": "i edges"},
    grid=grid(community_size=(8, 12, 15), community_probability=(0.5, 0.7, 0.9), level_decay=(2.0, 6.0, 10.0)),
)
HYCOSBM = Generator(
    "HyCoSBM",
    {"communities": 10, "gamma": 0.5, "steps": 100, "any_size": False},
    _fit_hycosbm,
    _sampler(_run_hycosbm, keeps_identity=True),
    {
        "u": "f nodes communities",
        "w": "f communities communities",
        "beta": "f communities attributes",
        "largest": "i",
    },
    grid=grid(gamma=[tenths / 10 for tenths in range(10)]),
)
HYREC = Generator(
    "HyRec",
    {"steps": 10_000, "patience": 1000, "learning_rate": 0.01, "w_degree": 0.01, "w_size": 1.0},
    _fit_hyrec,
    _sampler(_run_hyrec, keeps_identity=False),
    {"theta": "f rows columns", "order": "i", "num_memberships": "i"},
    _check_hyrec,
    grid=grid(w_degree=(0.0, 0.01, 0.1), w_size=(0.0, 1.0, 2.0)),
)
