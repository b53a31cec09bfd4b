"""A hypergraph of any size, on synthetic nodes.

The nodes come in *replicas*. Each replica has the fitted nodes for its donors, and gets a sample of its own, so that
communities multiply. If some nodes are left over, the last replica takes them too.
"""

import dataclasses
import functools
import itertools
import re
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int, PRNGKeyArray

from noah_jax.affinities.forms import with_interaction_scaled
from noah_jax.compute.keys import Purpose, key_for, numpy_rng
from noah_jax.data.hypergraph import Hypergraph, take_nodes
from noah_jax.data.ragged import Edges, in_lengths
from noah_jax.data.sources import SourceColumn
from noah_jax.generators import find_generator, make_sampler, num_edges_for
from noah_jax.interface.generator import Attraction, Model, Moving, NewNodes, Prepared, Request, Roles
from noah_jax.simulate.dials import Dial
from noah_jax.simulate.donors import typical_donors
from noah_jax.simulate.nodes import synthetic_nodes
from noah_jax.simulate.steer import steer

# A small model is sampled several times over, up to so many hyperedges, to show its nodes' roles with little noise.
_PILOT_EDGES = 10_000
_RNG_PATH = 6  # which no other job gives to `numpy_rng`


class Replicas(NamedTuple):
    donors: Int[np.ndarray, " num_nodes"]  # replica after replica
    edge_counts: Int[np.ndarray, " num_replicas"]
    num_whole: int  # those that have exactly the fitted nodes, which all but the last have


def scale(
    key: PRNGKeyArray,
    model: Model,
    moving: Moving,
    sources: Sequence[SourceColumn],
    dials: Sequence[Dial],
    num_nodes: int,
    request: Request,
) -> tuple[Hypergraph, Iterator[Edges]]:
    rng, roles, request = numpy_rng(key, _RNG_PATH), moving.roles(model), request._replace(is_for_replicas=True)
    replicas = _plan_replicas(
        rng, model.nodes, roles, num_nodes, num_edges_for(model, model.nodes.num_nodes, num_nodes, request.num_edges)
    )
    num_replicas = len(replicas.edge_counts)

    streams: list[Iterator[tuple[int, Edges]]] = []
    if replicas.num_whole:
        whole = steer(key, model, dials, request)
        streams.append(
            _whole_replicas(key, whole, request, replicas.edge_counts[: replicas.num_whole], model.num_edges)
        )
    if replicas.num_whole < num_replicas and replicas.edge_counts[-1]:
        donors = replicas.donors[replicas.num_whole * model.nodes.num_nodes :]
        last_dials = [dial.on_donors(donors) for dial in dials]
        last = steer(key, _on_donors(key, model, moving, donors), last_dials, request)
        sampler = last.sampler(request._replace(num_edges=int(replicas.edge_counts[-1])))
        streams.append(zip(itertools.repeat(num_replicas - 1), sampler(key_for(key, Purpose.LAST_REPLICA))))

    def pilot() -> Edges:
        num_runs = int(np.clip(_PILOT_EDGES // model.num_edges, 1, num_replicas))
        sampler = make_sampler(model, request._replace(num_edges=num_runs * model.num_edges))
        return Edges.concatenate(sampler(key_for(key, Purpose.TRADING_PILOT)))

    new_id = rng.permutation(num_nodes).astype(np.int32)  # else the order of the ids would name the donors
    weights = column_weights(model, sources, [dial.name for dial in dials if dial.homophily is not None])
    nodes = synthetic_nodes(rng, model.nodes, replicas.donors[np.argsort(new_id)], pilot, weights)
    bridges = make_bridges(rng, roles.community, num_replicas)
    chunks = (
        Edges(edges.offsets, new_id[bridges.cross(replica, edges, replicas.donors)]).as_sets()
        for replica, edges in itertools.chain(*streams)
    )
    return dataclasses.replace(nodes, node_ids=_ids_after(model.nodes, num_nodes)), chunks


def _plan_replicas(
    rng: np.random.Generator, fitted: Hypergraph, roles: Roles, num_nodes: int, num_edges: int
) -> Replicas:
    num_copies, num_left = divmod(num_nodes, fitted.num_nodes)
    donors = np.tile(np.arange(fitted.num_nodes, dtype=np.int32), num_copies)
    if num_left:
        donors = np.append(donors, typical_donors(rng, fitted, roles, num_left))
    num_replicas = max(num_copies, 1)
    node_offsets = np.append(np.arange(num_replicas) * fitted.num_nodes, num_nodes)
    edge_offsets = np.round(node_offsets * (num_edges / num_nodes)).astype(np.int64)
    return Replicas(donors, np.diff(edge_offsets), num_replicas - 1 if num_left else num_replicas)


def _on_donors(key: PRNGKeyArray, model: Model, moving: Moving, donors: Int[np.ndarray, " count"]) -> Model:
    """The model for copies of some fitted nodes, with its hyperedges as large as they were."""
    terms = tuple(term.take(donors) for term in model.terms)
    copies = NewNodes(take_nodes(model.nodes, donors, range(len(donors))), terms, donors)
    return moving.on_new_nodes(key_for(key, Purpose.RESIZING), model, copies, True)


def _whole_replicas(
    key: PRNGKeyArray, model: Prepared, request: Request, edge_counts: Int[np.ndarray, " count"], fitted_count: int
) -> Iterator[tuple[int, Edges]]:
    """Chunks, each with the number of its replica."""
    if (edge_counts == fitted_count).all():  # then they are one stream of whole runs, which can be drawn side by side
        yield from in_lengths(model.sampler(request._replace(num_edges=int(edge_counts.sum())))(key), fitted_count)
        return
    sampler_of = functools.cache(lambda count: model.sampler(request._replace(num_edges=count)))
    for replica in np.flatnonzero(edge_counts).tolist():
        yield from zip(
            itertools.repeat(replica), sampler_of(int(edge_counts[replica]))(jax.random.fold_in(key, replica))
        )


def _ids_after(real: Hypergraph, count: int) -> range:
    """No new id is a real one, so that no tool takes one node for the other. A round start hides the highest."""
    numbers = (int(name) for name in real.node_ids if re.fullmatch("[0-9]{1,18}", str(name)))
    first = max((10 ** len(str(number)) for number in numbers), default=0)
    return range(first, first + count)


# ----------------------------------------
# How much each column matters to the structure, so that synthetic nodes trade the values that matter least.


# Each column takes a pass over the nodes, so in a wider table only the categories are weighed.
_MAX_WEIGHED_COLUMNS = 64
# A column whose log factors vary by a tenth is then traded half as often as one that does not matter.
_WEIGHT_OF_VARIANCE = 100
# A homophily is set on the donors' values, so a steered column weighs so many times the heaviest other one.
_WEIGHT_OF_STEERED = 300


def column_weights(
    model: Model, sources: Sequence[SourceColumn], steered: Collection[str]
) -> Float[np.ndarray, " num_columns"]:
    """From 1 up."""
    weights, attraction = np.ones(len(sources)), find_generator(model.name).attraction
    of_column = attraction(model) if attraction else lambda source: []
    for index, source in enumerate(sources):
        if (len(sources) <= _MAX_WEIGHED_COLUMNS or source.column.kind == "category") and (parts := of_column(source)):
            weights[index] = _weight(parts[0])
    is_steered = [source.column.name in steered for source in sources]
    return np.where(is_steered, _WEIGHT_OF_STEERED * weights.max(initial=1), weights)


def _weight(attraction: Attraction) -> float:
    """By how much the factor depends on who meets whom. A rare value is as telling as it is rare."""
    level, table = attraction.level, attraction.log_factors
    shares = np.bincount(level[level >= 0], minlength=len(table)) / len(level)
    interaction = table - with_interaction_scaled(table, 0.0, shares)
    variance = shares @ interaction**2 @ shares
    chance_to_differ = max(1 - shares @ shares, 1e-3)
    return (1 + _WEIGHT_OF_VARIANCE * variance / chance_to_differ) / chance_to_differ


# ----------------------------------------
# Joins the replicas of a scaled hypergraph.
#
# Some of the ties between two communities lead to the same community of another replica. That is a random lift, which
# keeps the degrees, the sizes and nearly all local structure.


# This share of the pairs of communities is tied across replicas. It connects the replicas, and spares most triangles.
_BRIDGED_SHARE = 0.06
# A few communities have too few pairs for bridges, so random sets of nodes take their place, as many as the second.
_LEAST_COMMUNITIES, _RANDOM_COMMUNITIES = 3, 32


class Bridges(NamedTuple):
    community: Int[np.ndarray, " num_fitted"]  # of each fitted node
    # How many replicas further a hyperedge of one community finds its members of another. The reverse tie leads back.
    shifts: Int[np.ndarray, "num_communities num_communities"]
    num_replicas: int

    def cross(self, replica: int, edges: Edges, donors: Int[np.ndarray, " num_nodes"]) -> Int[np.ndarray, " members"]:
        """From the members' places in their replica to places among all nodes, some of them in other replicas."""
        length = len(self.community)
        of_member = self.community[donors[replica * length + edges.members]]
        of_edge = of_member[edges.offsets[:-1] + edges.sizes // 2]  # its middle member's
        has_twins = edges.members < length  # the last replica's further nodes have none in the other replicas
        shift = self.shifts[np.repeat(of_edge, edges.sizes), of_member] * has_twins
        return (replica + shift) % self.num_replicas * length + edges.members


def make_bridges(rng: np.random.Generator, community: Int[np.ndarray, " num_fitted"], num_replicas: int) -> Bridges:
    if community.max() < _LEAST_COMMUNITIES:
        community = rng.integers(_RANDOM_COMMUNITIES, size=len(community))
    count = community.max() + 1
    shifts = rng.integers(1, max(num_replicas, 2), (count, count))
    is_bridged = np.triu(rng.random(shifts.shape) < _BRIDGED_SHARE, 1)
    # Every other community leads one replica on, which makes a ring through all replicas whatever else is drawn.
    ring = np.arange(0, count - 1, 2)
    shifts[ring, ring + 1], is_bridged[ring, ring + 1] = 1, True
    forwards = shifts * is_bridged
    return Bridges(community, forwards - forwards.T, num_replicas)
