"""NoAH-plus as a generator, which the jobs can fit, store, explain and steer."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray
from numpy.typing import ArrayLike
from scipy import sparse

from noah_jax.affinities.choice import Choice, Design, as_text
from noah_jax.affinities.names import BINARY
from noah_jax.affinities.terms import as_arrays, from_arrays
from noah_jax.compute.arguments import with_checked_types
from noah_jax.compute.compiling import Compiled
from noah_jax.compute.devices import place
from noah_jax.compute.keys import Purpose, key_for, numpy_rng
from noah_jax.compute.lengths import rounded_up
from noah_jax.compute.training import Runtime, State, train
from noah_jax.data.hypergraph import Hypergraph, edges_of
from noah_jax.data.pieces import OverallCounts
from noah_jax.data.ragged import Edges, starts_of_runs
from noah_jax.data.sources import SourceColumn, bits_at
from noah_jax.errors import InputError
from noah_jax.models.columns import bit_numbers, bit_places, common_patterns, places_of, typed_attraction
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
from noah_jax.models.noah_plus import sampler
from noah_jax.models.noah_plus.communities import REFINEMENTS, RESOLUTION, find_communities
from noah_jax.models.noah_plus.data import PlusData, choose_plus_design, numbered, prepare
from noah_jax.models.noah_plus.likelihood import log_prob
from noah_jax.models.noah_plus.matching.calibration import FIRST_LEAST_JACCARD, calibrate, compile_trials
from noah_jax.models.noah_plus.matching.families import (
    Shapes,
    find_shapes,
    like_shapes,
    sample_of_families,
    without_weak_links,
)
from noah_jax.models.noah_plus.matching.layout import OWN_FEATURES, Matching, lay_out_matching
from noah_jax.models.noah_plus.matching.process import stream
from noah_jax.models.noah_plus.params import COHESION_SCALE, PlusParams, parameter_shapes
from noah_jax.models.noah_plus.population import NUM_BUCKETS, PlusPopulation, bucket_of, make_population
from noah_jax.models.noah_plus.step import FIRST_RATE, FROZEN, NUM_STEPS, fit_step, init, make_optimizer
from noah_jax.models.settings import (
    AFFINITY,
    BATCH_SIZE,
    LEARNING_RATE,
    PENALTY,
    STEPS,
    USE_ATTRIBUTES,
    Setting,
    Settings,
)
from noah_jax.models.streaming import in_compiled_chunks

# ----------------------------------------
# A whole fit: the communities, the training loop, and the calibration of degree matching.


# Of streamed data a sample of so many memberships is held, which is more than the steps of a fit see.
_HELD_MEMBERSHIPS = 2**20
# Beyond so many, a quarter as many stand in for the data in calibration, which then has time for its rounds.
_MOST_TRIAL_MEMBERSHIPS = 2**19
_UNCALIBRATED = {"least_jaccard": np.full(NUM_BUCKETS, FIRST_LEAST_JACCARD, np.float32)}


@dataclasses.dataclass(frozen=True)
class _PlusFit:
    steps: int
    learning_rate: float
    penalty: float
    frozen: tuple[str, ...]

    def start(self, key: PRNGKeyArray, data: PlusData) -> State:
        return init(key, data, make_optimizer(self.steps, self.learning_rate, self.frozen))

    def step(self, key: PRNGKeyArray, state: State, data: PlusData) -> tuple[State, Array]:
        optimizer = make_optimizer(self.steps, self.learning_rate, self.frozen)
        after, info = fit_step(key, state, data, optimizer, penalty=self.penalty)
        return after, info.loss[None]


def fit_noah_plus(
    key: PRNGKeyArray,
    hypergraph: Hypergraph,
    settings: Settings,
    runtime: Runtime,
    frozen: tuple[str, ...] = FROZEN,
) -> list[Fitted]:
    """The parameters named in ``frozen`` stay 0."""
    key = key_for(key, Purpose.FITTING)
    communities = find_communities(key, hypergraph, settings["resolution"], refinements=settings["refinements"])
    bits, terms = Design(np.zeros(0, int))
    if settings["use_attributes"]:
        bits, terms = choose_plus_design(hypergraph, settings["affinity"], runtime.affinities)
    population = make_population(bits_at(hypergraph, bits), communities, *hypergraph.overall, terms)
    held = sample_of_families(numpy_rng(key, 1), hypergraph, _HELD_MEMBERSHIPS) if runtime.is_streamed else hypergraph
    data = place(prepare(held, population=population, batch_size=settings["batch_size"]), runtime.mesh)

    method = _PlusFit(settings["steps"], settings["learning_rate"], settings["penalty"], frozen)

    def without_params() -> tuple[dict[str, Any], _Trial | None]:
        structure = _structure(key, hypergraph.overall, held, communities, bits)
        if trial := _lay_out_trial(key, structure, population, held) if settings["calibrate"] else None:
            shapes = jax.eval_shape(method.start, key, data).params
            compile_trials(key, jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes), trial.matching)
        return structure, trial

    with ThreadPoolExecutor(1) as pool:  # a small fit is mostly compiling, which leaves a core idle
        meanwhile = pool.submit(without_params)
        trained = train(key, method, data, runtime, steps=settings["steps"], patience=0, keep_best=False)
    structure, trial = meanwhile.result()
    fitted = Fitted(structure, trained.history, loss=float(trained.loss), terms=terms)
    return [_finished(key, fitted, trained.params, trial)]


def _structure(
    key: PRNGKeyArray, overall: OverallCounts, held: Hypergraph, communities: Int[np.ndarray, " num_nodes"], bits: Any
) -> dict[str, Any]:
    """What a model keeps beside its params. The counts are of all hyperedges, and the shapes of those that are held."""
    counts = {"degrees": overall.degrees.astype(np.int32), "size_counts": overall.of_size, "communities": communities}
    shapes = find_shapes(numpy_rng(key, 0), edges_of(held), communities)
    return {**counts, **shapes._asdict(), **({} if isinstance(bits, slice) else {"bits": bits})}


class _Trial(NamedTuple):
    """What calibration runs, and the real hyperedges that it has to match."""

    matching: Matching
    hypergraph: Hypergraph


def _lay_out_trial(
    key: PRNGKeyArray, structure: dict[str, Any], population: PlusPopulation, held: Hypergraph
) -> _Trial:
    if held.num_memberships > _MOST_TRIAL_MEMBERSHIPS:
        held = sample_of_families(numpy_rng(key, 2), held, _MOST_TRIAL_MEMBERSHIPS // 4)
        structure = _structure(key, held.overall, held, structure["communities"], slice(None))
    counts = {"degrees": held.degrees, "size_counts": held.overall.of_size}
    return _Trial(lay_out_matching(population, {**structure, **counts, **_UNCALIBRATED}), held)


def _finished(key: PRNGKeyArray, fitted: Fitted, params: PlusParams, trial: _Trial | None) -> Fitted:
    """With the params, the calibration if there is to be one, and only those links to parents that are needed."""
    kept = {**fitted.parameters, **as_arrays(params), **_UNCALIBRATED}
    if trial:
        params, calibration = calibrate(key_for(key, Purpose.FITTING), params, *trial)
        kept |= {**as_arrays(params), **calibration._asdict()}
    kept |= without_weak_links(Shapes.of(kept), kept["least_jaccard"])._asdict()
    blur = kept["blur"][0] if trial else 0
    warning = f"NoAH-plus weakens all effects by {blur:.0%}, since in full they would copy real hyperedges"
    return fitted._replace(parameters=kept, warning=warning if blur else "")


# ----------------------------------------
# NoAH-plus's parameters as a `Model` holds them.


@with_checked_types
def unpack(model: Model) -> tuple[PlusParams, PlusPopulation]:
    """The arguments of `sample`, from a NoAH-plus model.

    Args:
        model: from `fit` or `load_model`.

    Returns:
        The params and the population.

    Example:
        >>> params, population = noah_plus.unpack(plus_model)
        >>> params.likeness.shape
        (8, 6)
    """
    if "cohesion" not in model.parameters:
        raise InputError(f"this is a {model.name} model, and unpack takes NoAH-plus's")
    kept = model.parameters
    attributes = model.bits[:, : len(kept["all_have"])]
    population = make_population(attributes, kept["communities"], kept["degrees"], kept["size_counts"], model.terms)
    return params_of(model), population


@with_checked_types
def pack(
    key: PRNGKeyArray,
    params: PlusParams,
    hypergraph: Hypergraph,
    communities: ArrayLike | None = None,
    *,
    affinity: Choice = BINARY,
    calibrate: bool = True,
) -> Model:
    """A NoAH-plus model from params that you have trained.

    Args:
        key: picks the community in which each hyperedge starts, and drives the calibration.
        params: as in ``state.params``.
        hypergraph: as it was given to `prepare`. The model keeps its degrees and sizes.
        communities: the same.
        affinity: the same.
        calibrate: tune degree matching by trial runs, as `fit` does. That also holds back copies of real hyperedges.

    Returns:
        A model for `generate`, `score` and `save_model`.

    Example:
        >>> noah_plus.pack(key, plus_state.params, real, calibrate=False)
        Model(noah-plus, 120 nodes, 6 attributes)
    """
    (text, own), key = as_text(affinity), key_for(key, Purpose.FITTING)
    bits, terms = choose_plus_design(hypergraph, text, own)
    structure = _structure(key, hypergraph.overall, hypergraph, numbered(hypergraph, communities), bits)
    fitted = Fitted({**structure, **as_arrays(params)}, chosen={"affinity": text, "calibrate": calibrate}, terms=terms)
    params, population = unpack(packed("noah-plus", NOAH_PLUS, hypergraph, fitted))
    trial = _lay_out_trial(key, structure, population, hypergraph) if calibrate else None
    return packed("noah-plus", NOAH_PLUS, hypergraph, _finished(key, fitted, params, trial))


def params_of(model: Model) -> PlusParams:
    return from_arrays(PlusParams, model.terms, model.parameters)


def check(model: Model) -> None:
    kept = model.parameters
    degrees, sizes, counts = kept["degrees"], kept["sizes"], OverallCounts(kept["degrees"], kept["size_counts"])
    has_totals = (counts.num_memberships, counts.num_edges) == (degrees.sum(), model.num_edges)
    is_in_range = 1 <= sizes.min() <= sizes.max() <= counts.largest_size <= np.count_nonzero(degrees)
    is_sample = len(sizes) < model.num_edges and not counts.count_of_size(0)
    if not (has_totals and is_in_range and (is_sample or np.array_equal(np.bincount(sizes), counts.of_size))):
        raise ValueError("the degrees do not fit the sizes")
    if not Shapes.of(kept).are_sound():
        raise ValueError("the families are out of range")
    if kept["communities"].max() >= model.nodes.num_nodes:
        raise ValueError("the communities are out of range")
    if not np.isin(kept["first_communities"], kept["communities"][kept["degrees"] > 0]).all():
        raise ValueError("a hyperedge starts in a community without members")
    if any(kept[name].shape != shape for name, shape in parameter_shapes(unpack(model)[1]).items()):
        raise ValueError("the parameters do not fit the nodes")
    num_columns = sum(len(term.columns) for term in model.terms)
    num_own_features = kept["activity"].shape[1] if "activity" in kept else 0
    if len(kept.get("tightness", ())) > num_own_features + num_columns or len(kept.get("sameness", ())) > num_columns:
        raise ValueError("the calibration does not fit the columns")


# ----------------------------------------
# From a fitted model to either of its samplers.


# A chunk of independent hyperedges has about so many rows. Each goes over the nodes once, so many nodes want more.
_ROWS, _NODES_PER_ROW = 4096, 4
# Its padded members take about 64 MB at most.
_MAX_BUFFER_ENTRIES = 2**24


@with_checked_types
def prepare_matching(model: Model) -> Matching:
    """Builds the input of `match_degrees`: the model's degrees, sizes, communities and calibration. Runs on the host.

    Args:
        model: a NoAH-plus model, from `fit` or `load_model`.

    Returns:
        A pytree.

    Example:
        >>> matching = noah_plus.prepare_matching(plus_model)
    """
    return lay_out_matching(unpack(model)[1], model.parameters)


def prepare_sampling(model: Model) -> Prepared:
    params, population = unpack(model)
    matching = functools.cache(lambda: lay_out_matching(population, model.parameters))
    max_size = len(population.size_counts) - 1

    def sampler_at(params: PlusParams, request: Request) -> Sampler:
        num_edges = request.num_edges or model.num_edges
        if not (request.independent or request.containing):
            return stream(params, matching(), request, model.parameters)
        inputs = params, population, sampler.checked_given(np.array(request.containing, np.int32), population)
        wanted_rows = max(_ROWS, model.nodes.num_nodes // _NODES_PER_ROW)
        num_rows = int(min(num_edges, rounded_up(min(wanted_rows, _MAX_BUFFER_ENTRIES // max_size))))
        # A part may begin within a chunk, whose rest is then drawn first.
        own = request.division.own_parts(num_edges).values()
        parts = [piece for part in own for piece in (part[: -part.start % num_rows], part[-part.start % num_rows :])]
        chunks = in_compiled_chunks(sampler.draw_chunk, inputs, parts, num_rows, max_size, request.mesh)
        return lambda key: map(_unless_given_up, chunks(key))

    return Prepared(params, sampler_at)


def _unless_given_up(chunk: Edges) -> Edges:
    if not chunk.sizes.all():
        raise InputError(
            "hyperedges that hold all these nodes are too rare in the model to be drawn faithfully; give fewer nodes "
            "to --containing, or ask noah complete"
        )
    return chunk


# ----------------------------------------
# What a fitted NoAH-plus says about its columns.


def effects(model: Model) -> list[Effects]:
    params, sizes = params_of(model), model.parameters["sizes"]
    log_factors = np.zeros((model.nodes.num_attributes, 3))
    if params.all_have.size:
        likeness = np.broadcast_to(params.likeness, params.attribute_by_size.shape)
        own = np.average(likeness, 0, np.bincount(bucket_of(sizes), sizes, len(likeness)))
        own += np.diag(params.interaction) if params.interaction.size else 0
        # The factor where half of the group has the attribute. With none or all of it, z is ½ lower or higher.
        half = own * (0.5 - model.bits.mean(0))
        log_factors = np.stack([half - own / 2 + params.none_has, half, half + own / 2 + params.all_have], axis=1)
        log_factors = log_factors[bit_places(model)]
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


def attraction(model: Model) -> Callable[[SourceColumn], list[Attraction]]:
    """Towards a group that has one value throughout. Communities that follow the column count as its effect."""
    params, kept = params_of(model), model.parameters
    by_bucket = np.bincount(bucket_of(kept["sizes"]), kept["sizes"] - 1, len(params.cohesion_by_size)) + 1e-9
    likeness = np.average(np.broadcast_to(params.likeness, params.attribute_by_size.shape), 0, by_bucket)
    cohesion = COHESION_SCALE * (np.average(params.cohesion_by_size, 0, by_bucket) + params.cohesion)
    to_all, to_any = (typed_attraction(model, own, params.embeddings) for own in (params.toward_all, params.toward_any))

    def of_column(source: SourceColumn) -> list[Attraction]:
        if not params.all_have.size:
            return []
        name, span = source.column.name, places_of(model, source)
        bits = bits_at(model.nodes, bit_numbers(model)[span])
        level = to_all[name][0] if name in to_all else common_patterns(bits)[1]
        by_terms = to_all[name][1] + to_any[name][1] if name in to_all else np.zeros((level.max() + 1,) * 2)
        # Each level's nodes, weighted by how often they join. x is their mean attributes, as in `params.py`.
        known = np.flatnonzero(level >= 0)
        mix = sparse.csr_array((kept["degrees"][known] + 0.5, (level[known], known)), (len(by_terms), len(level)))
        mix = sparse.diags_array(1 / np.maximum(mix.sum(1), 1e-9)) @ mix
        x = mix @ bits.astype(float)
        z = x - bits.mean(0, keepdims=True)
        pull = likeness[None, span] * z + params.all_have[None, span] * x + params.none_has[None, span] * (1 - x)
        if params.interaction.size:
            pull += z @ params.interaction[np.ix_(span, span)].T
        # Of a group that shares a value, a community holds about that value's share in it.
        in_community = sparse.csr_array((np.ones(len(level)), (np.arange(len(level)), kept["communities"])))
        shares = (mix @ in_community).toarray()
        by_community = np.log(np.exp(shares * cohesion[None]) @ shares.T + 1e-30)
        return [Attraction("a node", np.ones(len(level), bool), level, pull @ x.T + by_community + by_terms)]

    return of_column


# ----------------------------------------
# Moving a fitted model to other nodes, and changing its effects.


ByNode = Int[np.ndarray, " num_new_nodes"]
ByEdge = Int[np.ndarray, " num_new_edges"]
ByCommunity = Int[np.ndarray, " num_new_communities"]


def roles(model: Model) -> Roles:
    degrees = model.parameters["degrees"]
    return Roles(degrees > 0, np.zeros(len(degrees), int), model.parameters["communities"], degrees)


def on_new_nodes(key: PRNGKeyArray, model: Model, new: NewNodes, keep_sizes: bool) -> Model:
    """A new node takes its donor's degree and community. The sizes are always kept, and the hyperedges multiply."""
    rng, fitted = numpy_rng(key, 0), model.parameters
    growth = new.nodes.num_nodes / model.nodes.num_nodes
    num_edges, num_shapes = (max(round(count * growth), 1) for count in (model.num_edges, len(fitted["sizes"])))
    degrees = fitted["degrees"][new.donors]
    communities, originals = _split_communities(fitted, new.donors)
    first_communities, like_edges = _deal_hyperedges(
        rng, fitted, np.bincount(communities, degrees), originals, num_shapes
    )
    order = np.argsort(like_edges, kind="stable")
    sizes = np.minimum(fitted["sizes"][like_edges[order]], np.count_nonzero(degrees))
    shapes = like_shapes(Shapes.of(fitted), like_edges[order], sizes)
    size_counts = np.bincount(sizes)
    if num_shapes < num_edges:  # they are only a sample
        exact = np.bincount(
            np.arange(len(fitted["size_counts"])).clip(0, np.count_nonzero(degrees)), fitted["size_counts"]
        )
        size_counts = np.diff(np.cumsum(exact).astype(int) * num_edges // model.num_edges, prepend=0)
    changed = {
        "node": fitted["node"][new.donors],
        "cohesion": fitted["cohesion"][originals],
        "communities": communities.astype(np.int32),
        "degrees": _adding_up_to(rng, degrees, OverallCounts(degrees, size_counts).num_memberships),
        "size_counts": size_counts,
        **shapes._replace(first_communities=first_communities[order].astype(np.int32))._asdict(),
    }
    parameters = {**fitted, **changed}
    return dataclasses.replace(model, parameters=parameters, nodes=new.nodes, terms=new.terms, num_edges=num_edges)


def _split_communities(fitted: Mapping[str, np.ndarray], donors: ByNode) -> tuple[ByNode, ByCommunity]:
    """A community that gains nodes becomes several. Gives each node's community, and each community's original."""
    original, degrees = fitted["communities"][donors], fitted["degrees"][donors]
    sizes_before = np.maximum(np.bincount(fitted["communities"]), 1)
    growth = np.bincount(original, minlength=len(sizes_before)) / sizes_before
    num_copies = np.maximum(np.round(growth), 1).astype(int)
    # Dealing the nodes out in the order of their degrees makes the copies alike.
    order, places = np.lexsort((donors, -degrees, original)), np.arange(len(donors))
    place_in_original = places - np.maximum.accumulate(places * starts_of_runs(original[order]))
    copy = np.zeros(len(donors), int)
    copy[order] = place_in_original % num_copies[original[order]]
    codes, communities = np.unique(original.astype(np.int64) * num_copies.max() + copy, return_inverse=True)
    return communities, codes // num_copies.max()


def _deal_hyperedges(
    rng: np.random.Generator, fitted: Mapping[str, np.ndarray], volumes: np.ndarray, originals: ByCommunity, count: int
) -> tuple[ByEdge, ByEdge]:
    """For each new hyperedge, its first community and the fitted hyperedge whose size it takes.

    A community gets as many as started in its original, times its share of the original's summed degrees. They are
    taken at even steps through the original's sizes, which is systematic sampling.
    """
    shares = volumes / np.maximum(np.bincount(fitted["communities"], fitted["degrees"])[originals], 1)
    by_community = np.lexsort((fitted["sizes"], fitted["first_communities"]))
    first, beyond = np.searchsorted(fitted["first_communities"][by_community], [originals, originals + 1])
    num_started = beyond - first
    # The small addition leaves something to draw from even if no hyperedge started in any of the originals.
    ends = np.append(0, np.cumsum(shares * (num_started + 1e-6)))
    points = (np.arange(count) + rng.random()) * ends[-1] / count
    community = np.searchsorted(ends, points, "right") - 1
    how_far_in = (points - ends[community]) / np.diff(ends)[community]
    places = first[community] + (how_far_in * num_started[community]).astype(int)
    return community, by_community[np.minimum(places, len(by_community) - 1)]


def _adding_up_to(rng: np.random.Generator, degrees: ByNode, total: int) -> ByNode:
    """Changes the degrees in proportion, and rounds them at random. None falls to 0."""
    adjustable = np.maximum(degrees - 1, 0) if total < degrees.sum() else degrees
    rate = max((total - degrees.sum()) / max(adjustable.sum(), 1), -1)
    changes = np.diff(np.floor(np.cumsum(adjustable) * rate + rng.random()), prepend=0).astype(np.int32)
    return np.maximum(degrees + changes, degrees > 0)


def with_bits_scaled(model: Model, source: SourceColumn, factor: float) -> Model:
    """Also scales what the calibration has added for the column."""
    parameters = dict(model.parameters)
    by_bit = np.ones(len(parameters["all_have"]), np.float32)
    by_bit[places_of(model, source)[: len(by_bit)]] = factor
    for name in {"likeness", "all_have", "none_has", "agreement"} & set(parameters):
        parameters[name] = parameters[name] * by_bit
    if parameters["interaction"].size:
        involves_column = (by_bit != 1)[None] | (by_bit != 1)[:, None]
        parameters["interaction"] = parameters["interaction"] * np.where(involves_column, np.float32(factor), 1)
    if "sameness" in parameters:
        columns = [column for term in model.terms for column in term.columns][: len(parameters["sameness"])]
        by_column = np.array([factor if column == source.column.name else 1 for column in columns], np.float32)
        parameters["sameness"] = parameters["sameness"] * by_column
        parameters["tightness"] = parameters["tightness"] * np.pad(by_column, (OWN_FEATURES, 0), constant_values=1)
    return dataclasses.replace(model, parameters=parameters)


# ----------------------------------------
# The entry for the table of generators.


def _sampler(model: Model, request: Request) -> Sampler:
    return prepare_sampling(model).sampler(request)


_compiled_log_prob = Compiled(log_prob)


def _score(
    key: PRNGKeyArray, model: Model, hypergraph: Hypergraph, given_size: bool
) -> Float[np.ndarray, " num_edges"]:
    params, population = unpack(model)
    if given_size:  # a size that was never fitted then has a score too
        population = population._replace(size_counts=jax.numpy.ones(hypergraph.overall.largest_size + 1))
    return np.asarray(_compiled_log_prob(key, params, prepare(hypergraph, population=population)), float)


NOAH_PLUS = Generator(
    "NoAH-plus",
    {
        "affinity": AFFINITY,
        "calibrate": Setting(bool, True, "Tune degree matching by trial runs at the end of the fit."),
        "steps": STEPS.at(NUM_STEPS),
        "learning_rate": LEARNING_RATE.at(FIRST_RATE),
        "batch_size": BATCH_SIZE,
        "resolution": RESOLUTION,
        "penalty": PENALTY,
        "refinements": REFINEMENTS,
        "use_attributes": USE_ATTRIBUTES,
    },
    fit_noah_plus,
    _sampler,
    {
        "degrees": "i nodes",
        "size_counts": "i sizes",
        **dict.fromkeys(Shapes._fields, "i shapes"),
        "communities": "i nodes",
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
        "bits": "i bits",
        "agreement": "f used",
        "tightness": "f features",
        "activity": "f buckets 3",
        "by_band": "f buckets bands",
        "locality": "f buckets",
        "least_jaccard": "f buckets",
        "sameness": "f typed",
        "blur": "f 1",
    },
    divides=True,
    can_hold_nodes=True,
    moving=Moving(roles, on_new_nodes),
    steering=Steering(PlusParams, prepare_sampling, with_bits_scaled, keeps_structure=True),
    score=_score,
    effects=effects,
    attraction=attraction,
)
