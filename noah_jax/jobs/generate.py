"""Generates from any model: on its own nodes or on others, and with its own effects or with changed ones."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from jax.sharding import Mesh
from jaxtyping import PRNGKeyArray

from noah_jax.compute.arguments import with_checked_types
from noah_jax.compute.keys import check_key
from noah_jax.data.events import Events, Times, collect_events
from noah_jax.data.hypergraph import Hypergraph, NodeId, events_of, with_edges, with_events
from noah_jax.data.ragged import Edges
from noah_jax.data.shares import Division, own_events
from noah_jax.data.sources import source_columns
from noah_jax.errors import InputError, excerpt, warn
from noah_jax.io.node_finder import NodeFinder
from noah_jax.models.generator import Model, Request
from noah_jax.models.table import (
    divided,
    find_generator,
    for_groups,
    make_sampler,
    names_with,
    node_privacy_of,
    with_guarantee,
    with_own_nodes,
)
from noah_jax.simulate.donors import for_population
from noah_jax.simulate.goals import as_steered, make_goals
from noah_jax.simulate.scale import scale
from noah_jax.simulate.steer import steer, steered_chunks
from noah_jax.timelines.calendar import Duration, later_times
from noah_jax.timelines.sample import Copy, Draw, stream_events

OWN_NODES = "a model that protects nodes makes its own, and cannot be steered; --num_nodes says how many"


class Changes(NamedTuple):
    """How a sample is to differ from the fitted data. `generate` says what each means."""

    nodes: Hypergraph | None = None
    num_nodes: int | None = None
    keep_sizes: bool = True
    homophily: Mapping[str, float] = MappingProxyType({})
    effect: Mapping[str, float] = MappingProxyType({})
    periods: int = 1
    coupling: float | None = None
    period_length: Duration | None = None
    time_zone: str | None = None
    containing: Iterable[NodeId] | None = None


class Plan(NamedTuple):
    """The nodes of a hypergraph to come, and the stream of its hyperedges."""

    nodes: Hypergraph  # with empty times and weights, if the hyperedges have any
    chunks: Iterator[Events]


@with_checked_types
def generate(
    key: PRNGKeyArray,
    model: Model,
    num_edges: int | None = None,
    *,
    nodes: Hypergraph | None = None,
    independent: bool = False,
    mesh: Mesh | None = None,
    num_nodes: int | None = None,
    keep_sizes: bool = True,
    homophily: Mapping[str, float] | None = None,
    effect: Mapping[str, float] | None = None,
    periods: int = 1,
    coupling: float | None = None,
    period_length: Duration | None = None,
    time_zone: str | None = None,
    containing: Iterable[NodeId] | None = None,
) -> Hypergraph:
    """Draws a hypergraph. No hyperedge is ever cut short.

    Args:
        key: the source of randomness.
        model: from `fit`, `load_model` or `make_model`.
        num_edges: default: as many as were fitted, in proportion to ``num_nodes``; or a baseline's natural number.
            Under timelines it counts the events of each period, and by default they are about as many as the real ones.
        nodes: a new population with the same columns.
        independent: makes NoAH-plus draw independent hyperedges instead of matching degrees.
        mesh: a mesh with one axis, whose devices share the work. The result does not depend on it.
        num_nodes: makes this many synthetic nodes, as linked copies of the fitted ones.
        keep_sizes: holds NoAH's sizes on ``nodes``. Without it θ stays as it is, and they grow with the population.
        homophily: by column, the share of a hyperedge's pairs that are to have the same value.
        effect: by column, a factor on its effect. 0 removes it.
        periods: of a model with times, how many periods like the observed one to draw, in which friends meet again.
        coupling: with ``num_nodes``, the share of the ties that join two copies. Default: 0.05.
        period_length: after how long the times begin again, in their own unit; for dates in days, or a ``timedelta``.
            Dates and Unix times go on by whole weeks without it, and any other clock needs it.
        time_zone: such as ``Europe/Paris``, whose local hours the periods keep if the times are in UTC. Default: the
            zone that the data named.
        containing: the ids of nodes that each hyperedge is to hold. NoAH-plus then draws independent hyperedges on
            that condition, without times or weights.

    Returns:
        The hypergraph.

    Example:
        >>> noah_jax.generate(key, model, num_nodes=1200, homophily={"dept": 0.5})
        Hypergraph(1200 nodes, 6000 hyperedges, 6 attributes)
    """
    changes = Changes(
        nodes,
        num_nodes,
        keep_sizes,
        homophily or {},
        effect or {},
        periods,
        coupling,
        period_length,
        time_zone,
        containing,
    )
    plan = make_plan(key, model, Request(num_edges, independent, mesh), changes)
    return with_events(plan.nodes, collect_events(plan.chunks))


def generate_share(
    key: PRNGKeyArray, model: Model, request: Request, changes: Changes, division: Division
) -> Hypergraph:
    """This process's parts of what `generate` gives."""
    is_steered = changes.num_nodes is not None or changes.homophily or changes.effect or model.timelines
    divides = find_generator(model.name).divides and not is_steered
    if division.processes.size > 1 and not divides:
        what = "a scaled or steered sample, or one with timelines," if is_steered else model.name
        warn(f"{what} cannot be divided, so every process draws all hyperedges")
    plan = make_plan(key, model, divided(request, division) if divides else request, changes)
    events = collect_events(plan.chunks)
    return with_events(plan.nodes, events if divides else own_events(events, division), division.processes)


def make_plan(key: PRNGKeyArray, model: Model, request: Request, changes: Changes) -> Plan:
    """`generate` as a stream, so that a sample need not fit in memory."""
    check_key(key)
    _check_changes(model, changes)
    if changes.containing is not None:
        model = without_timelines(model)
    if own := node_privacy_of(model):
        sample = with_own_nodes(own, model, request, changes.num_nodes, key)
        return Plan(with_edges(sample, Edges.from_lists([])), events_of(sample).in_pieces())
    later = _later_times(model, changes)
    nodes, draw = _nodes_and_draw(key, model, for_groups(model, request), changes)
    return Plan(as_sample_of(nodes, model), stream_events(key, model.timelines, draw, request.num_edges, later))


def _later_times(model: Model, changes: Changes) -> Iterable[Times]:
    if changes.periods == 1:
        return ()
    if model.timelines is None or model.timelines.times is None:
        raise InputError("--periods needs a model with times; fit one on data that has them, or use --samples")
    zone = changes.time_zone or model.nodes.time_zone
    return later_times(model.timelines.times, changes.periods, changes.period_length, zone)


def without_timelines(model: Model) -> Model:
    return dataclasses.replace(model, timelines=None)


def as_sample_of(nodes: Hypergraph, model: Model) -> Hypergraph:
    """The nodes without hyperedges, but with all that tells a writer what a sample will hold."""
    marks = (model.timelines.times, model.timelines.weights) if model.timelines else ()
    nothing = Events(Edges.from_lists([]), *(None if own is None else own[:0] for own in marks))
    return with_guarantee(with_events(nodes, nothing), model)


def _check_changes(model: Model, changes: Changes) -> None:
    if changes.nodes is not None and changes.num_nodes is not None:
        raise InputError("there are both new nodes and a number of nodes; give one")
    is_steered = changes.nodes is not None or changes.homophily or changes.effect or changes.coupling is not None
    if node_privacy_of(model) and is_steered:
        raise InputError(OWN_NODES)
    if changes.containing is not None and not find_generator(model.name).can_hold_nodes:
        able = names_with("can_hold_nodes")
        raise InputError(f"{model.name} cannot draw hyperedges that hold given nodes; fit one with --model={able}")
    is_changed = changes.num_nodes is not None or changes.homophily or changes.effect or changes.periods != 1
    if changes.containing is not None and is_changed:
        raise InputError(
            "--containing draws from the model as it is; drop --num_nodes, --homophily, --effect and --periods"
        )
    if changes.coupling is not None and changes.num_nodes is None:
        raise InputError("--coupling joins the copies that --num_nodes makes; add that")
    if not isinstance(changes.periods, int | np.integer) or changes.periods < 1:
        raise InputError(f"periods is {excerpt(changes.periods)}; ask for at least one")


def _nodes_and_draw(key: PRNGKeyArray, model: Model, request: Request, changes: Changes) -> tuple[Hypergraph, Draw]:
    if changes.nodes is not None:
        model = for_population(key, model, changes.nodes, changes.keep_sizes)
    if changes.containing is not None:
        held = NodeFinder(model.nodes.node_ids).known(changes.containing, lambda _: "--containing")
        if not len(held):
            raise InputError("--containing names no node; give some ids, or leave it out")
        request = request._replace(containing=tuple(np.unique(held).tolist()))
    if changes.num_nodes is None and not (changes.homophily or changes.effect):
        sampler = make_sampler(model, request)
        return model.nodes, lambda own: [Copy(sampler(own), model.timelines)]

    moving = find_generator(model.name).moving
    if moving is None:
        able = names_with("steering" if changes.homophily or changes.effect else "moving")
        raise InputError(f"{model.name} cannot be scaled or steered; use one of {able}")
    sources = source_columns(model.nodes)
    goals = make_goals(sources, changes.homophily, changes.effect, model.timelines)
    if model.num_edges == 0:  # a written-down model has no number of its own
        model = dataclasses.replace(model, num_edges=request.num_edges or 0)
    if changes.num_nodes is not None:
        return scale(key, model, moving, sources, goals, changes.num_nodes, changes.coupling, request)
    request = request._replace(num_edges=request.num_edges or model.num_edges)
    prepared, steered = steer(key, model, goals, request), as_steered(goals)
    return model.nodes, lambda own: [Copy(steered_chunks(own, prepared, goals, request), model.timelines, steered)]
