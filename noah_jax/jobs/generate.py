"""Generates from any model: on its own nodes or on others, and with its own effects or with changed ones."""

import dataclasses
import itertools
import warnings
from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import NamedTuple

from jax.sharding import Mesh
from jaxtyping import PRNGKeyArray

from noah_jax.compute.keys import check_key
from noah_jax.data.hypergraph import Hypergraph, edges_of, with_edges
from noah_jax.data.pieces import collect, pieces, stretch
from noah_jax.data.ragged import Edges
from noah_jax.data.shares import Division
from noah_jax.data.sources import source_columns
from noah_jax.errors import InputError, InputWarning
from noah_jax.generators import (
    check_num_edges,
    divided,
    find_generator,
    make_sampler,
    names_with,
    node_privacy_of,
    with_guarantee,
    with_own_nodes,
)
from noah_jax.interface.generator import Model, Request
from noah_jax.simulate.dials import make_dials
from noah_jax.simulate.donors import for_population
from noah_jax.simulate.scale import scale
from noah_jax.simulate.steer import steer, steered_chunks

OWN_NODES = "a model that protects nodes makes its own, and cannot be steered; --num_nodes says how many"


class Changes(NamedTuple):
    """How a sample is to differ from the fitted data. `generate` says what each means."""

    nodes: Hypergraph | None = None
    num_nodes: int | None = None
    keep_sizes: bool = True
    homophily: Mapping[str, float] = MappingProxyType({})
    effect: Mapping[str, float] = MappingProxyType({})


class Plan(NamedTuple):
    """The nodes of a hypergraph to come, and the stream of its hyperedges."""

    nodes: Hypergraph
    chunks: Iterator[Edges]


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
) -> Hypergraph:
    """Draws a hypergraph. No hyperedge is ever cut short.

    Args:
        key: the source of randomness.
        model: from `fit`, `load_model` or `make_model`.
        num_edges: default: as many as were fitted, in proportion to ``num_nodes``; or a baseline's natural number.
        nodes: a new population with the same columns.
        independent: makes NoAH-plus draw independent hyperedges instead of matching degrees.
        mesh: a mesh with one axis, whose devices share the work. The result does not depend on it.
        num_nodes: makes this many synthetic nodes.
        keep_sizes: holds NoAH's sizes on ``nodes``. Without it θ stays as it is, and they grow with the population.
        homophily: by column, the share of a hyperedge's pairs that are to have the same value.
        effect: by column, a factor on its effect. 0 removes it.

    Returns:
        The hypergraph.

    Example:
        >>> noah_jax.generate(key, model, num_nodes=1200, homophily={"dept": 0.5})
        Hypergraph(1200 nodes, 6000 hyperedges, 6 attributes)
    """
    changes = Changes(nodes, num_nodes, keep_sizes, homophily or {}, effect or {})
    plan = make_plan(key, model, Request(num_edges, independent, mesh), changes)
    return with_edges(plan.nodes, collect(plan.chunks))


def generate_share(
    key: PRNGKeyArray, model: Model, request: Request, changes: Changes, division: Division
) -> Hypergraph:
    """This process's parts of what `generate` gives."""
    is_steered = changes.num_nodes is not None or changes.homophily or changes.effect
    if find_generator(model.name).divides and not is_steered:
        plan = make_plan(key, model, divided(request, division), changes)
        chunks = plan.chunks
    else:
        if division.team.size > 1:
            what = "a scaled or steered sample" if is_steered else model.name
            warnings.warn(f"{what} cannot be divided, so every process draws all hyperedges", InputWarning, 2)
        plan = make_plan(key, model, request, changes)
        whole = collect(plan.chunks)
        chunks = itertools.chain(*(stretch(whole, rows) for rows in division.own_parts(whole.num_edges).values()))
    return with_edges(plan.nodes, collect(chunks), division.team)


def make_plan(key: PRNGKeyArray, model: Model, request: Request, changes: Changes) -> Plan:
    """`generate` as a stream, so that a sample need not fit in memory."""
    nodes, chunks = _plan(key, model, request, changes)
    return Plan(with_guarantee(nodes, model), chunks)


def _plan(key: PRNGKeyArray, model: Model, request: Request, changes: Changes) -> Plan:
    check_key(key)
    if changes.nodes is not None and changes.num_nodes is not None:
        raise InputError("there are both new nodes and a number of nodes; give one")
    if node_privacy_of(model):
        if changes.nodes is not None or changes.homophily or changes.effect:
            raise InputError(OWN_NODES)
        sample = with_own_nodes(key, model, request, changes.num_nodes)
        return Plan(with_edges(sample, Edges.from_lists([])), pieces(edges_of(sample)))
    if changes.nodes is not None:
        model = for_population(key, model, changes.nodes, changes.keep_sizes)
    if changes.num_nodes is None and not (changes.homophily or changes.effect):
        return Plan(model.nodes, make_sampler(model, request)(key))

    moving = find_generator(model.name).moving
    if moving is None:
        able = names_with("steering" if changes.homophily or changes.effect else "moving")
        raise InputError(f"{model.name} cannot be scaled or steered; use one of {able}")
    sources = source_columns(model.nodes)
    dials = make_dials(sources, changes.homophily, changes.effect)
    check_num_edges(model, request)
    if model.num_edges == 0:  # a written-down model has no number of its own
        model = dataclasses.replace(model, num_edges=request.num_edges or 0)
    if changes.num_nodes is None:
        request = request._replace(num_edges=request.num_edges or model.num_edges)
        return Plan(model.nodes, steered_chunks(key, steer(key, model, dials, request), dials, request))
    return Plan(*scale(key, model, moving, sources, dials, changes.num_nodes, request))
