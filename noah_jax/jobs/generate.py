"""Generates from any model, and scores hyperedges under it."""

import dataclasses
import warnings
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from jax.sharding import Mesh
from jaxtyping import Float, PRNGKeyArray

from noah_jax.affinities.choice import for_new_nodes
from noah_jax.base.errors import InputError, InputWarning, excerpt
from noah_jax.base.keys import check_key
from noah_jax.data.hypergraph import Hypergraph, edges_of, with_edges
from noah_jax.data.ragged import Edges
from noah_jax.data.sources import has_raw_columns, with_columns_from_names
from noah_jax.io.columns.encoding import encode, table_of_columns
from noah_jax.io.read import with_notes
from noah_jax.jobs.population.scale import scale
from noah_jax.jobs.steering.tuning import check_wishes, nearest_sample, steer
from noah_jax.models.interface import Model, Request, Sampler
from noah_jax.models.table import find_generator, names_with

_FEW_EDGES = 20_000
# Smaller samples are over before a second thread would help.
_FEW_MEMBERSHIPS = 50_000


class Plan(NamedTuple):
    """The nodes of a hypergraph to come, and the stream of its hyperedges."""

    nodes: Hypergraph
    chunks: Iterator[Edges]
    notes: tuple[str, ...] = ()


def generate(
    key: PRNGKeyArray,
    model: Model,
    num_edges: int | None = None,
    *,
    nodes: Hypergraph | None = None,
    independent: bool = False,
    mesh: Mesh | None = None,
    num_nodes: int | None = None,
    keep_sizes: bool = False,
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
        keep_sizes: holds NoAH's sizes on ``nodes``, where they would grow with the population.
        homophily: by column, the share of a hyperedge's pairs that are to have the same value.
        effect: by column, a factor on its effect. 0 removes it.

    Returns:
        The hypergraph. With ``num_nodes``, its ``notes`` say how many nodes equal a unique real one.

    Example:
        >>> noah_jax.generate(key, model, num_nodes=1200, homophily={"dept": 0.5})
        Hypergraph(1200 nodes, 6000 hyperedges, 6 attributes)
    """
    request = Request(num_edges, independent, mesh)
    plan = make_plan(key, model, request, nodes, num_nodes, keep_sizes, homophily or {}, effect or {})
    return dataclasses.replace(with_edges(plan.nodes, Edges.concatenate(plan.chunks)), notes=plan.notes)


def make_plan(
    key: PRNGKeyArray,
    model: Model,
    request: Request,
    nodes: Hypergraph | None,
    num_nodes: int | None,
    keep_sizes: bool,
    homophily: Mapping[str, float],
    effect: Mapping[str, float],
) -> Plan:
    check_key(key)
    if nodes is not None and num_nodes is not None:
        raise InputError("there are both new nodes and a number of nodes; give one")
    model = model if nodes is None else for_population(key, model, nodes, keep_sizes)
    if num_nodes is None and not (homophily or effect):
        return Plan(model.nodes, make_sampler(model, request)(key))
    steering = find_generator(model.name).steering
    if steering is None:
        raise InputError(f"{model.name} cannot be scaled or steered; use one of {names_with('steering')}")
    check_wishes(model, homophily, effect)
    if model.num_edges == 0:  # a written-down model
        model = dataclasses.replace(model, num_edges=request.num_edges or 0)
        make_sampler(model, request)

    def steered(model: Model) -> Model:
        assert steering
        return steer(
            key, model, steering, homophily, effect, lambda m, n: make_sampler(m, request._replace(num_edges=n))
        )

    if num_nodes is None:
        sampler = make_sampler(steered(model), request)
        is_small = homophily and (request.num_edges or model.num_edges) <= _FEW_EDGES
        return Plan(model.nodes, iter([nearest_sample(key, sampler, model, homophily)]) if is_small else sampler(key))
    synthetic, sampler, share = scale(key, model, steering, num_nodes, request, steered, homophily, make_sampler)
    note = f"{share:.1%} of the synthetic nodes equal a unique real node; this is no privacy guarantee"
    return Plan(synthetic, sampler(key), (note,))


def generate_many(keys: Sequence[PRNGKeyArray], model: Model, request: Request | None = None) -> list[Hypergraph]:
    sampler = make_sampler(model, request := request or Request())

    def draw(key: PRNGKeyArray) -> Hypergraph:
        return with_edges(model.nodes, Edges.concatenate(sampler(key)))

    first = draw(keys[0])
    # Devices of a mesh have to be given their work in one order.
    with ThreadPoolExecutor(2) as pool:
        each: Any = pool.map if request.mesh is None and first.num_memberships > _FEW_MEMBERSHIPS else map
        return [first, *each(draw, keys[1:])]


def make_sampler(model: Model, request: Request) -> Sampler:
    count = model.num_edges if request.num_edges is None else request.num_edges
    if not isinstance(count, int | np.integer) or count < 1:
        raise InputError(f"num_edges is {excerpt(count)}; ask for at least one hyperedge")
    return find_generator(model.name).sampler(model, request)


def for_population(key: PRNGKeyArray, model: Model, nodes: Hypergraph, keep_sizes: bool = False) -> Model:
    """The same model on other nodes."""
    transfer = find_generator(model.name).transfer
    if transfer is None:
        raise InputError(f"{model.name} cannot generate for new nodes; use one of {names_with('transfer')}")
    nodes = encoded_like(model.nodes, nodes)
    if nodes.attribute_names != model.nodes.attribute_names or nodes.num_nodes == 0:
        raise InputError(f"the new nodes need the model's attributes, {excerpt(model.nodes.attribute_names)}")
    return transfer(key, model, with_edges(nodes, Edges.from_lists([])), keep_sizes)


def encoded_like(fitted: Hypergraph, nodes: Hypergraph) -> Hypergraph:
    """Nodes that were read on their own have their own cuts and categories. This gives them the fitted ones."""
    names = {column.name for column in nodes.columns}
    if not fitted.encoding and nodes.attribute_names != fitted.attribute_names:
        fitted = with_columns_from_names(fitted)
    can_encode = fitted.encoding and names >= {rule["column"] for rule in fitted.encoding} and has_raw_columns(nodes)
    if nodes.encoding == fitted.encoding or not can_encode:
        return nodes
    notes: list[str] = []
    encoded = encode(table_of_columns(nodes, "the new nodes"), fitted.encoding, notes)
    return with_notes(with_edges(encoded, edges_of(nodes)), notes)


def with_attributes_of(key: PRNGKeyArray, model: Model, nodes: Hypergraph, place: str) -> Model:
    """The model itself if the nodes only repeat what it knows, and else the model for those nodes."""
    index = {name: node for node, name in enumerate(model.nodes.node_ids)}
    rows = [index.get(name, -1) for name in nodes.node_ids]
    if -1 not in rows and np.array_equal(model.nodes.attributes[rows], nodes.attributes):
        moved = for_new_nodes(model.terms, model.nodes, nodes, np.array(rows))
        if all(np.array_equal(new.level, old.level[rows]) for new, old in zip(moved, model.terms, strict=True)):
            return model
    if find_generator(model.name).transfer is None:
        raise InputError(f"{place}: differs from the nodes that {model.name} was fitted on; drop --attributes")
    warnings.warn(f"{place} differs from the fitted nodes, so it counts as a new population", InputWarning, 2)
    return for_population(key, model, nodes)


def score(key: PRNGKeyArray, model: Model, hypergraph: Hypergraph) -> Float[np.ndarray, " num_edges"]:
    """The log-likelihood of each hyperedge, or −inf if the model cannot produce it.

    It is exact for NoAH. NoAH-plus estimates it for larger hyperedges.

    Args:
        key: draws NoAH-plus's orderings.
        model: one that has a likelihood.
        hypergraph: on the model's nodes.

    Returns:
        One value per hyperedge.

    Example:
        >>> bool(noah_jax.score(key, model, real).max() < 0)
        True
    """
    check_key(key)
    score_edges = find_generator(model.name).score
    if score_edges is None:
        raise InputError(f"{model.name} gives no likelihood; fit one of {names_with('score')}")
    check_same_nodes(model.nodes, hypergraph)
    return score_edges(key, model, with_edges(model.nodes, edges_of(hypergraph)))


def check_same_nodes(first: Hypergraph, second: Hypergraph) -> None:
    if first.node_ids is not second.node_ids and tuple(first.node_ids) != tuple(second.node_ids):
        raise InputError(
            f"the node ids differ ({first.num_nodes} and {second.num_nodes} nodes); "
            "read the second file with noah_jax.read(path, nodes=first)"
        )
