"""What only NoAH-plus knows about moving a fitted model to other nodes, and about changing its effects."""

import dataclasses
from collections.abc import Mapping

import numpy as np
from jaxtyping import Int, PRNGKeyArray

from noah_jax.base.keys import numpy_rng
from noah_jax.data.ragged import starts_of_runs
from noah_jax.data.sources import SourceColumn
from noah_jax.models.columns import places_of
from noah_jax.models.interface import Model, Moving, NewNodes, Roles, Steering
from noah_jax.noah_plus.adapter.sampling import prepare_sampling
from noah_jax.noah_plus.matching.scores import OWN_FEATURES
from noah_jax.noah_plus.params import PlusParams

ByNode = Int[np.ndarray, " num_new_nodes"]
ByEdge = Int[np.ndarray, " num_new_edges"]
ByCommunity = Int[np.ndarray, " num_new_communities"]


def roles(model: Model) -> Roles:
    degrees = model.parameters["degrees"]
    return Roles(degrees > 0, np.zeros(len(degrees), int), model.parameters["communities"], degrees)


def on_new_nodes(key: PRNGKeyArray, model: Model, new: NewNodes, keep_sizes: bool) -> Model:
    """A new node takes its donor's degree and community. The sizes are always kept, and the hyperedges multiply."""
    rng, fitted = numpy_rng(key, 0), model.parameters
    num_edges = max(round(model.num_edges * new.nodes.num_nodes / model.nodes.num_nodes), 1)
    degrees = fitted["degrees"][new.donors]
    communities, originals = _split_communities(fitted, new.donors)
    first_communities, like_edges = _deal_hyperedges(
        rng, fitted, np.bincount(communities, degrees), originals, num_edges
    )
    sizes = np.minimum(fitted["sizes"][like_edges], np.count_nonzero(degrees))
    changed = {
        "node": fitted["node"][new.donors],
        "cohesion": fitted["cohesion"][originals],
        "communities": communities.astype(np.int32),
        "degrees": _adding_up_to(rng, degrees, sizes.sum()),
        "sizes": sizes.astype(np.int32),
        "homes": first_communities.astype(np.int32),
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
    by_community = np.lexsort((fitted["sizes"], fitted["homes"]))
    first, beyond = np.searchsorted(fitted["homes"][by_community], [originals, originals + 1])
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


MOVING = Moving(roles, on_new_nodes)
STEERING = Steering(PlusParams, prepare_sampling, with_bits_scaled, keeps_structure=True)
