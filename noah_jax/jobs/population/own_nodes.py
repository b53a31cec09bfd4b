"""Moves a fitted model to nodes that the user brings."""

import dataclasses
import warnings

import numpy as np
from jaxtyping import PRNGKeyArray

from noah_jax.affinities.new_nodes import for_new_nodes
from noah_jax.base.errors import InputError, InputWarning, excerpt
from noah_jax.data.hypergraph import Hypergraph, edges_of, with_edges
from noah_jax.data.ragged import Edges
from noah_jax.data.sources import with_columns_from_names
from noah_jax.data.synthetic.disguise import labelled_for
from noah_jax.io.columns.encoding import encode, table_of_columns
from noah_jax.io.read import with_notes
from noah_jax.jobs.generators import find_generator, names_with
from noah_jax.jobs.population.donors import nearest_donors
from noah_jax.models.interface import Model, NewNodes


def for_population(key: PRNGKeyArray, model: Model, nodes: Hypergraph, keep_sizes: bool = False) -> Model:
    """The same model on other nodes."""
    moving = find_generator(model.name).moving
    if moving is None:
        raise InputError(f"{model.name} cannot generate for new nodes; use one of {names_with('moving')}")
    model = dataclasses.replace(model, nodes=labelled_for(model.nodes, nodes.attribute_names))
    nodes = with_edges(encoded_like(model.nodes, nodes), Edges.from_lists([]))
    if nodes.attribute_names != model.nodes.attribute_names or nodes.num_nodes == 0:
        raise InputError(f"the new nodes need the model's attributes, {excerpt(model.nodes.attribute_names)}")
    donors = nearest_donors(key, model.nodes, moving.roles(model).can_start, nodes)
    terms = for_new_nodes(model.terms, model.nodes, nodes, donors)
    return moving.on_new_nodes(key, model, NewNodes(nodes, terms, donors), keep_sizes)


def encoded_like(fitted: Hypergraph, nodes: Hypergraph) -> Hypergraph:
    """Nodes that were read on their own have their own cuts and categories. This gives them the fitted ones."""
    names = {column.name for column in nodes.columns}
    if not fitted.encoding and nodes.attribute_names != fitted.attribute_names:
        fitted = with_columns_from_names(fitted)
    can_encode = fitted.encoding and names >= {rule["column"] for rule in fitted.encoding} and nodes.columns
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
    if find_generator(model.name).moving is None:
        raise InputError(f"{place}: differs from the nodes that {model.name} was fitted on; drop --attributes")
    warnings.warn(f"{place} differs from the fitted nodes, so it counts as a new population", InputWarning, 2)
    return for_population(key, model, nodes)
