"""The *donor* of a new node is the fitted node from which it takes its role, and all that belongs to a node alone."""

import dataclasses

import numpy as np
from jaxtyping import Bool, Int, PRNGKeyArray

from noah_jax.affinities.choice import for_new_nodes
from noah_jax.compute.keys import numpy_rng
from noah_jax.data.disguise import labelled_for
from noah_jax.data.hypergraph import Hypergraph, with_edges
from noah_jax.data.patterns import make_node_set
from noah_jax.data.ragged import Edges
from noah_jax.data.sources import distinct_rows, with_columns_from_names
from noah_jax.errors import InputError, excerpt, warn
from noah_jax.io.assemble import with_notes
from noah_jax.io.columns.encoding import encode, table_of_columns
from noah_jax.models.generator import Model, Moving, NewNodes, Roles
from noah_jax.models.table import find_generator, names_with

# A block of distances takes 64 MB.
_BLOCK_ENTRIES = 2**24
# A choice of donors is spread over the patterns of the first few attributes, and judged by somewhat more of them.
_SPREAD_ATTRIBUTES, _JUDGED_ATTRIBUTES = 64, 256
# Whole communities are chosen so many times over, and the most typical choice is kept.
_NUM_CHOICES = 64


def nearest_donors(
    key: PRNGKeyArray, fitted: Hypergraph, can_start: Bool[np.ndarray, " num_fitted"], new: Hypergraph
) -> Int[np.ndarray, " num_new"]:
    """A node with a fitted node's id and attributes is that node. Any other draws one of the nearest fitted pattern.

    If that leaves no node that can start a hyperedge, one draws from those that can.
    """
    rng = numpy_rng(key)
    old = make_node_set(fitted.attributes, np.arange(fitted.num_nodes))
    old_patterns, starts, counts, grouped = map(np.asarray, (old.attributes, old.starts, old.counts, old.grouped_nodes))
    patterns, pattern = distinct_rows(new.attributes)
    blocks = np.array_split(patterns.astype(np.float32), len(patterns) * len(counts) // _BLOCK_ENTRIES + 1)
    # The Hamming distance, less the part that is the same throughout a row.
    distances = (old_patterns.sum(1)[None] - 2 * block @ old_patterns.T for block in blocks)
    nearest = np.concatenate([block.argmin(1) for block in distances])[pattern]
    donors = grouped[starts[nearest] + rng.integers(counts[nearest])]

    index = {name: node for node, name in enumerate(fitted.node_ids)}
    namesake = np.array([index.get(name, -1) for name in new.node_ids])
    is_same = (namesake >= 0) & (fitted.attributes[namesake] == new.attributes).all(1)
    donors[is_same] = namesake[is_same]
    if not can_start[donors].any():
        donors[rng.integers(len(donors))] = rng.choice(np.flatnonzero(can_start))
    return donors


def typical_donors(rng: np.random.Generator, fitted: Hypergraph, roles: Roles, count: int) -> Int[np.ndarray, " count"]:
    """Fewer nodes than were fitted, which are like all of them. At least one can start a hyperedge."""
    choose = _whole_communities if roles.community.any() else _even_share
    donors = choose(rng, fitted, roles, count)
    return donors if roles.can_start[donors].any() else np.append(donors[1:], roles.can_start.argmax())


def _even_share(rng: np.random.Generator, fitted: Hypergraph, roles: Roles, count: int) -> Int[np.ndarray, " count"]:
    """Of each part and pattern, by systematic sampling."""
    pattern = distinct_rows(fitted.attributes[:, :_SPREAD_ATTRIBUTES])[1]
    order = np.lexsort((rng.random(fitted.num_nodes), pattern, roles.part))
    return order[((np.arange(count) + rng.random()) * fitted.num_nodes / count).astype(int)]


def _whole_communities(
    rng: np.random.Generator, fitted: Hypergraph, roles: Roles, count: int
) -> Int[np.ndarray, " count"]:
    """Of some random choices, the one whose attributes and degrees are the most typical."""
    features = np.column_stack([fitted.attributes[:, :_JUDGED_ATTRIBUTES], np.log1p(roles.degree)])
    typical_sums = count * features.mean(0)

    def random_choice() -> Int[np.ndarray, " count"]:
        within, between = rng.random(fitted.num_nodes), rng.permutation(roles.community.max() + 1)
        return np.lexsort((within, between[roles.community]))[:count]

    choices = (random_choice() for _ in range(_NUM_CHOICES))
    return min(choices, key=lambda donors: np.abs(features[donors].sum(0) - typical_sums).sum())


# ----------------------------------------
# Moves a fitted model to nodes that the user brings.


def for_population(key: PRNGKeyArray, model: Model, nodes: Hypergraph, keep_sizes: bool = False) -> Model:
    """The same model on other nodes."""
    moving = find_generator(model.name).moving
    if moving is None:
        raise InputError(f"{model.name} cannot generate for new nodes; use one of {names_with('moving')}")
    model, nodes = _in_common_terms(model, nodes)
    donors = nearest_donors(key, model.nodes, moving.roles(model).can_start, nodes)
    terms = for_new_nodes(model.terms, model.nodes, nodes, donors)
    return moved(key, model, moving, NewNodes(nodes, terms, donors), keep_sizes)


def _in_common_terms(model: Model, nodes: Hypergraph) -> tuple[Model, Hypergraph]:
    model = dataclasses.replace(model, nodes=labelled_for(model.nodes, nodes.attribute_names))
    nodes = with_edges(_encoded_like(model.nodes, nodes), Edges.from_lists([]))
    if nodes.attribute_names != model.nodes.attribute_names or nodes.num_nodes == 0:
        raise InputError(f"the new nodes need the model's attributes, {excerpt(model.nodes.attribute_names)}")
    return model, nodes


def moved(key: PRNGKeyArray, model: Model, moving: Moving, new: NewNodes, keep_sizes: bool) -> Model:
    timelines = model.timelines and model.timelines.on_donors(new.donors)
    return dataclasses.replace(moving.on_new_nodes(key, model, new, keep_sizes), timelines=timelines)


def _encoded_like(fitted: Hypergraph, nodes: Hypergraph) -> Hypergraph:
    """Nodes that were read on their own have their own cuts and categories. This gives them the fitted ones."""
    names = {column.name for column in nodes.columns}
    if not fitted.encoding and nodes.attribute_names != fitted.attribute_names:
        fitted = with_columns_from_names(fitted)
    can_encode = fitted.encoding and names >= {rule["column"] for rule in fitted.encoding} and nodes.columns
    if nodes.encoding == fitted.encoding or not can_encode:
        return nodes
    notes: list[str] = []
    encoded = encode(table_of_columns(nodes, "the new nodes"), fitted.encoding, notes)
    return with_notes(encoded, notes)


def with_attributes_of(key: PRNGKeyArray, model: Model, nodes: Hypergraph) -> Model:
    """The model itself if the nodes only repeat what it knows, and else the model for those nodes."""
    model, nodes = _in_common_terms(model, nodes)
    index = {name: node for node, name in enumerate(model.nodes.node_ids)}
    rows = [index.get(name, -1) for name in nodes.node_ids]
    if -1 not in rows and np.array_equal(model.nodes.attributes[rows], nodes.attributes):
        moved = for_new_nodes(model.terms, model.nodes, nodes, np.array(rows))
        if all(np.array_equal(new.level, old.level[rows]) for new, old in zip(moved, model.terms, strict=True)):
            return model
    if find_generator(model.name).moving is None:
        raise InputError(f"the nodes differ from those that {model.name} was fitted on; give the hyperedges alone")
    warn("the nodes differ from the fitted ones, so they count as a new population")
    return for_population(key, model, nodes)
