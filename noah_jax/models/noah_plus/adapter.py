"""NoAH-plus behind the generator interface."""

import jax
import numpy as np
import optax
from jaxtyping import Array, Float, PRNGKeyArray

from noah_jax.base.errors import InputError
from noah_jax.base.keys import fitting_key, numpy_rng
from noah_jax.data.hypergraph import Hypergraph
from noah_jax.data.patterns import distinct_rows
from noah_jax.models.counts import COUNTS, check_counts, counts_of
from noah_jax.models.interface import Attraction, Effects, FirstRelease, Fitted, Generator, Model, Request, Sampler
from noah_jax.models.noah_plus import sampler
from noah_jax.models.noah_plus.communities import find_communities
from noah_jax.models.noah_plus.data import PlusData, prepare
from noah_jax.models.noah_plus.likelihood import log_prob
from noah_jax.models.noah_plus.matching import match_degrees
from noah_jax.models.noah_plus.params import COHESION_SCALE, PlusParams, parameter_shapes
from noah_jax.models.noah_plus.population import PlusPopulation, bucket_of, make_population
from noah_jax.models.noah_plus.step import fit_step, init
from noah_jax.models.settings import BATCH_SIZE, LEARNING_RATE, PENALTY, STEPS, Setting, Settings
from noah_jax.models.streaming import in_compiled_chunks, in_whole_runs
from noah_jax.training.devices import place
from noah_jax.training.loop import Runtime, train
from noah_jax.training.state import State

_MAX_BUFFER_ENTRIES = 2**24


def unpack(model: Model) -> tuple[PlusParams, PlusPopulation]:
    """The arguments of `sample`, from a NoAH-plus model."""
    if "cohesion" not in model.parameters:
        raise InputError(f"this is a {model.name} model, and unpack takes NoAH-plus's")
    kept = model.parameters
    attributes = model.nodes.attributes[:, : len(kept["all_have"])]
    population = make_population(attributes, kept["communities"], kept["degrees"], kept["sizes"])
    return PlusParams._make(kept[name] for name in PlusParams._fields), population


def fit_noah_plus(
    key: PRNGKeyArray,
    hypergraph: Hypergraph,
    settings: Settings,
    runtime: Runtime,
    frozen: tuple[str, ...] = (),
) -> list[Fitted]:
    """The parameters named in ``frozen`` stay 0."""
    key = fitting_key(key)
    communities = find_communities(key, hypergraph, settings["resolution"], refinements=settings["refinements"])
    attributes = hypergraph.attributes if settings["use_attributes"] else hypergraph.attributes[:, :0]
    population = make_population(attributes, communities, hypergraph.degrees, hypergraph.sizes)
    data = place(prepare(hypergraph, population=population, batch_size=settings["batch_size"]), runtime.mesh)
    adam = optax.adam(optax.cosine_decay_schedule(settings["learning_rate"], max(settings["steps"], 1)))
    optimizer = optax.selective_transform(
        adam, freeze_mask=PlusParams._make(name in frozen for name in PlusParams._fields)
    )

    def step(key: PRNGKeyArray, state: State, data: PlusData) -> tuple[State, Array, PlusParams]:
        state, info = fit_step(key, state, data, optimizer, penalty=settings["penalty"])
        return state, info.loss, PlusParams._make([info.loss] * len(PlusParams._fields))

    def start(data: PlusData) -> State:
        return init(jax.random.key(0), data, optimizer)

    params, history, loss, _ = train(
        key, start, step, data, runtime, steps=settings["steps"], patience=0, keep_best=False
    )
    some_member = hypergraph.members[hypergraph.offsets[:-1] + numpy_rng(key, 0).integers(hypergraph.sizes)]
    structure = {**counts_of(hypergraph), "communities": communities, "homes": communities[some_member]}
    return [Fitted({**params._asdict(), **structure}, history, loss=float(loss))]


def _sampler(model: Model, request: Request) -> Sampler:
    sizes, homes = model.parameters["sizes"], model.parameters["homes"]
    if request.independent:
        num_edges = request.num_edges or model.num_edges
        # Every chunk goes over the nodes once, so many nodes want long chunks.
        length = min(num_edges, max(4096, model.nodes.num_nodes // 4), max(_MAX_BUFFER_ENTRIES // sizes.max(), 1))
        return in_compiled_chunks(sampler.draw, unpack(model), num_edges, int(length), request.mesh)
    params, population = jax.device_put(unpack(model))
    return in_whole_runs(lambda key: match_degrees(key, params, population, sizes, homes), request.num_edges)


def _score(key: PRNGKeyArray, model: Model, hypergraph: Hypergraph) -> Float[np.ndarray, " num_edges"]:
    params, population = unpack(model)
    return np.asarray(jax.jit(log_prob)(key, params, prepare(hypergraph, population=population)), float)


def _effects(model: Model) -> list[Effects]:
    (params, population), sizes = unpack(model), model.parameters["sizes"]
    log_factors = np.zeros((model.nodes.num_attributes, 3))
    if params.all_have.size:
        likeness = np.broadcast_to(params.likeness, params.attribute_by_size.shape)
        own = np.average(likeness, 0, np.bincount(bucket_of(sizes), sizes, len(likeness)))
        own += np.diag(params.interaction) if params.interaction.size else 0
        half = own * (0.5 - np.asarray(population.mean_attributes))
        log_factors = np.stack([half - own / 2 + params.none_has, half, half + own / 2 + params.all_have], axis=1)
    explanation = (
        "Each number multiplies the chance that a node with the attribute joins next, depending on how many of the "
        "members so far have it, all else being equal. Red attracts and blue repels, so a red “all” beside a blue "
        "“none” means that nodes with the attribute gather."
    )
    return [
        Effects(
            "Attribute effects",
            explanation,
            ("none has it", "half have it", "all have it"),
            np.exp(log_factors),
            log_factors,
        )
    ]


def _attraction(model: Model, attributes: slice, patterns: np.ndarray) -> list[Attraction]:
    """Towards a group that has one value throughout. Communities that follow the column count as its effect."""
    (params, population), kept = unpack(model), model.parameters
    if not params.all_have.size:
        return []
    by_bucket = np.bincount(bucket_of(kept["sizes"]), kept["sizes"] - 1, len(params.cohesion_by_size)) + 1e-9
    likeness = np.average(np.broadcast_to(params.likeness, params.attribute_by_size.shape), 0, by_bucket)
    x = patterns.astype(float)
    z = x - np.asarray(population.mean_attributes)[None, attributes]
    pull = (
        likeness[None, attributes] * z
        + params.all_have[None, attributes] * x
        + params.none_has[None, attributes] * (1 - x)
    )
    if params.interaction.size:
        pull += z @ params.interaction[attributes, attributes].T

    value = distinct_rows(np.vstack([patterns, model.nodes.attributes[:, attributes]]))[1]
    shares = np.zeros((value.max() + 1, len(params.cohesion)))
    np.add.at(shares, (value[len(x) :], kept["communities"]), kept["degrees"] + 0.5)
    shares = shares[value[: len(x)]] / shares[value[: len(x)]].sum(1, keepdims=True)
    # Of a group that shares a value, a community holds about that value's share in it.
    cohesion = COHESION_SCALE * (np.average(params.cohesion_by_size, 0, by_bucket) + params.cohesion)
    by_community = np.log(np.exp(shares * cohesion[None]) @ shares.T)
    return [Attraction("a node", np.ones(model.nodes.num_nodes, bool), pull @ x.T + by_community)]


def _check(model: Model) -> None:
    check_counts(model)
    kept = model.parameters
    if kept["communities"].max() >= model.nodes.num_nodes:
        raise ValueError("the communities are out of range")
    if not np.isin(kept["homes"], kept["communities"][kept["degrees"] > 0]).all():
        raise ValueError("a hyperedge has no home community")
    if parameter_shapes(unpack(model)[1]) != {name: kept[name].shape for name in PlusParams._fields}:
        raise ValueError("the parameters do not fit the nodes")


NOAH_PLUS = Generator(
    "NoAH-plus",
    {
        "steps": STEPS.at(300),
        "learning_rate": LEARNING_RATE.at(0.08),
        "batch_size": BATCH_SIZE,
        "resolution": Setting(float, 2.0, "noah-plus: how fine the communities are; 0 uses none."),
        "penalty": PENALTY,
        "refinements": Setting(int, 2, "noah-plus: passes of Leiden's search for communities.", 1, 100),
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
    _check,
    score=_score,
    effects=_effects,
    attraction=_attraction,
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
