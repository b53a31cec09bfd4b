"""NoAH-plus behind the generator interface."""

from typing import Any

import jax
import numpy as np
import optax
from jaxtyping import Array, Float, PRNGKeyArray

from noah_jax.base.keys import fitting_key, key_parts, numpy_rng
from noah_jax.data.hypergraph import Hypergraph, edges_of
from noah_jax.models.counts import COUNTS, counts_of
from noah_jax.models.interface import FirstRelease, Fitted, Generator, Model, Request, Sampler
from noah_jax.models.noah_plus import sampler
from noah_jax.models.noah_plus.adapter.effects import attraction, effects
from noah_jax.models.noah_plus.adapter.steering import STEERING, transfer
from noah_jax.models.noah_plus.adapter.stored import as_parameters, check, params_of, unpack
from noah_jax.models.noah_plus.communities import REFINEMENTS, RESOLUTION, find_communities
from noah_jax.models.noah_plus.layout.population import make_population
from noah_jax.models.noah_plus.layout.prepare import PlusData, choose_terms, prepare
from noah_jax.models.noah_plus.likelihood import log_prob
from noah_jax.models.noah_plus.matching.calibration import calibrate
from noah_jax.models.noah_plus.matching.prepare import prepare_matching
from noah_jax.models.noah_plus.matching.stream import stream
from noah_jax.models.noah_plus.params import AnyPlusParams, PlusParams, TypedPlusParams
from noah_jax.models.noah_plus.step import fit_step, init
from noah_jax.models.settings import AFFINITY, BATCH_SIZE, LEARNING_RATE, PENALTY, STEPS, Setting, Settings
from noah_jax.models.streaming import in_compiled_chunks
from noah_jax.training.devices import place
from noah_jax.training.loop import Runtime, train
from noah_jax.training.state import State

_MAX_BUFFER_ENTRIES = 2**24


def fit_noah_plus(
    key: PRNGKeyArray,
    hypergraph: Hypergraph,
    settings: Settings,
    runtime: Runtime,
    frozen: tuple[str, ...] = ("node",),
) -> list[Fitted]:
    """The parameters named in ``frozen`` stay 0. β does, since it fits noise."""
    key = fitting_key(key)
    communities = find_communities(key, hypergraph, settings["resolution"], refinements=settings["refinements"])
    attributes = hypergraph.attributes if settings["use_attributes"] else hypergraph.attributes[:, :0]
    terms = choose_terms(hypergraph, settings["affinity"], runtime.affinities) if settings["use_attributes"] else ()
    population = make_population(attributes, communities, hypergraph.degrees, hypergraph.sizes, terms)
    data = place(prepare(hypergraph, population=population, batch_size=settings["batch_size"]), runtime.mesh)
    adam = optax.adam(optax.cosine_decay_schedule(settings["learning_rate"], max(settings["steps"], 1)))
    kind = TypedPlusParams if terms else PlusParams
    optimizer = optax.selective_transform(adam, freeze_mask=kind._make(name in frozen for name in kind._fields))
    start_data, key_kind = key_parts(key)

    def step(key: PRNGKeyArray, state: State, data: PlusData) -> tuple[State, Array, Any]:
        after, info = fit_step(key, state, data, optimizer, penalty=settings["penalty"])
        return after, info.loss, jax.tree.map(lambda _: info.loss, state.params)

    def start(data: PlusData) -> State:
        return init(jax.random.wrap_key_data(jax.numpy.asarray(start_data), impl=key_kind), data, optimizer)

    some_member = hypergraph.members[hypergraph.offsets[:-1] + numpy_rng(key, 0).integers(hypergraph.sizes)]
    structure = {**counts_of(hypergraph), "communities": communities, "homes": communities[some_member]}

    def as_model(params: AnyPlusParams) -> Model:
        parameters = {**as_parameters(params), **structure}
        return Model("noah-plus", parameters, settings, hypergraph, hypergraph.num_edges, np.zeros(0), terms=terms)

    def announce(params: AnyPlusParams) -> None:
        if runtime.on_draft:
            runtime.on_draft(Fitted(as_model(params).parameters, terms=terms))

    trained = train(
        key, start, step, data, runtime, steps=settings["steps"], patience=0, keep_best=False, on_start=announce
    )
    parameters = (model := as_model(trained.params)).parameters
    if settings["calibrate"]:
        parameters = {**parameters, **calibrate(jax.random.fold_in(key, 2**31), model, edges_of(hypergraph))._asdict()}
    return [Fitted(parameters, trained.history, loss=float(trained.loss), terms=terms)]


def _sampler(model: Model, request: Request) -> Sampler:
    sizes, num_edges = model.parameters["sizes"], request.num_edges or model.num_edges
    if request.independent:
        # Every chunk goes over the nodes once, so many nodes want long chunks.
        length = min(num_edges, max(4096, model.nodes.num_nodes // 4), max(_MAX_BUFFER_ENTRIES // sizes.max(), 1))
        return in_compiled_chunks(
            sampler.draw_chunk, unpack(model), num_edges, int(length), int(sizes.max()), request.mesh
        )
    return stream(params_of(model), prepare_matching(model), num_edges, request.is_rehearsal)


def _score(key: PRNGKeyArray, model: Model, hypergraph: Hypergraph) -> Float[np.ndarray, " num_edges"]:
    params, population = unpack(model)
    return np.asarray(jax.jit(log_prob)(key, params, prepare(hypergraph, population=population)), float)


NOAH_PLUS = Generator(
    "NoAH-plus",
    {
        "affinity": AFFINITY,
        "calibrate": Setting(bool, True, "noah-plus: tune degree matching by trial runs."),
        "steps": STEPS.at(300),
        "learning_rate": LEARNING_RATE.at(0.08),
        "batch_size": BATCH_SIZE,
        "resolution": RESOLUTION,
        "penalty": PENALTY,
        "refinements": REFINEMENTS,
        "use_attributes": Setting(bool, True, "noah-plus: whether attributes affect who joins."),
    },
    fit_noah_plus,
    _sampler,
    {
        **COUNTS,
        "communities": "i nodes",
        "homes": "i edges",
        "node": "f nodes",
        "attribute_by_size": "f buckets used",
        "interaction": "f dense dense",
        "likeness": "f rows used",
        "all_have": "f used",
        "none_has": "f used",
        "cohesion_by_size": "f buckets",
        "cohesion": "f communities",
    },
    check,
    optional={
        "agreement": "f used",
        "tightness": "f traits",
        "activity": "f buckets 3",
        "reuse": "f buckets",
        "novelty": "f buckets",
        "sameness": "f typed",
    },
    transfer=transfer,
    steering=STEERING,
    score=_score,
    effects=effects,
    attraction=attraction,
    # Its communities came from another library, so its parameters do not fit today's.
    first_release=FirstRelease(
        {
            "steps": 300,
            "learning_rate": 0.08,
            "batch_size": None,
            "resolution": 2.0,
            "penalty": 1.0,
            "use_attributes": True,
        },
        None,
    ),
)
