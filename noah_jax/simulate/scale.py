"""A hypergraph of any size, on synthetic nodes.

The nodes come in *replicas*, which users know as copies. Each has the fitted nodes for its donors, and gets a sample of
its own, so that communities multiply. If some nodes are left over, the last replica takes them too.
"""

import dataclasses
import functools
import itertools
import math
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int, PRNGKeyArray

from noah_jax.affinities.forms import with_interaction_scaled
from noah_jax.compute.keys import Purpose, key_for, numpy_rng
from noah_jax.data.hypergraph import Hypergraph, take_nodes
from noah_jax.data.ragged import Edges, in_lengths, ranks_within
from noah_jax.data.sources import SourceColumn
from noah_jax.errors import InputError, excerpt
from noah_jax.models.generator import Attraction, Model, Moving, NewNodes, Prepared, Request, Roles
from noah_jax.models.table import find_generator, make_sampler, num_edges_for
from noah_jax.simulate.donors import moved, typical_donors
from noah_jax.simulate.goals import SteeringGoal, as_steered
from noah_jax.simulate.nodes import synthetic_nodes
from noah_jax.simulate.steer import steer
from noah_jax.timelines.sample import Copy, Draw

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
    goals: Sequence[SteeringGoal],
    num_nodes: int,
    coupling: float | None,
    request: Request,
) -> tuple[Hypergraph, Draw]:
    rng, roles, request = numpy_rng(key, _RNG_PATH), moving.roles(model), request._replace(is_for_replicas=True)
    length = model.nodes.num_nodes
    replicas = _plan_replicas(
        rng, model.nodes, roles, num_nodes, num_edges_for(model, length, num_nodes, request.num_edges)
    )
    num_replicas, moving_share = len(replicas.edge_counts), _moving_share(coupling, length, num_nodes)
    whole = steer(key, model, goals, request) if replicas.num_whole else None
    last, last_goals, last_sampler = model, goals, None
    if replicas.num_whole < num_replicas and replicas.edge_counts[-1]:
        donors = replicas.donors[replicas.num_whole * length :]
        last, last_goals = _on_donors(key, model, moving, donors), [goal.on_donors(donors) for goal in goals]
        prepared = steer(key, last, last_goals, request)
        last_sampler = prepared.sampler(request._replace(num_edges=int(replicas.edge_counts[-1])))

    def pilot() -> Edges:
        num_runs = int(np.clip(_PILOT_EDGES // model.num_edges, 1, num_replicas))
        sampler = make_sampler(model, request._replace(num_edges=num_runs * model.num_edges))
        return Edges.concatenate(sampler(key_for(key, Purpose.TRADING_PILOT)))

    new_id = rng.permutation(num_nodes).astype(np.int32)  # else the order of the ids would name the donors
    weights = column_weights(model, sources, [goal.name for goal in goals if goal.homophily is not None])
    nodes = synthetic_nodes(rng, model.nodes, replicas.donors[np.argsort(new_id)], pilot, weights)
    bridges = Bridges(moving_share, rng.random(length), rng.integers(2**31, size=length), num_replicas, new_id)

    def draw(key: PRNGKeyArray) -> Iterator[Copy]:
        counts, steered = replicas.edge_counts[: replicas.num_whole], as_steered(goals)
        numbered = _whole_replicas(key, whole, request, counts, model.num_edges) if whole else ()
        for replica, chunks in itertools.groupby(numbered, lambda entry: entry[0]):
            yield Copy((edges for _, edges in chunks), model.timelines, steered, bridges.placer(replica))
        if last_sampler:
            own = last_sampler(key_for(key, Purpose.LAST_REPLICA))
            yield Copy(own, last.timelines, as_steered(last_goals), bridges.placer(num_replicas - 1))

    copies = np.minimum(np.argsort(new_id) // length, num_replicas - 1) if num_replicas > 1 else None
    return dataclasses.replace(nodes, node_ids=_ids_after(model.nodes, num_nodes), copies=copies), draw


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
    return moved(key_for(key, Purpose.RESIZING), model, moving, copies, True)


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
# A node's *twins* are the nodes of the other replicas that have its donor. Every so many of its memberships go to one
# of them, and it gets as many of theirs. That is a random lift, which keeps the degrees and the sizes.


# This share of the ties joins two replicas by default. It connects them, and spares most triangles.
DEFAULT_COUPLING = 0.05


class Bridges(NamedTuple):
    moving_share: float  # of the memberships
    phases: Float[np.ndarray, " num_fitted"]  # where in its count a node starts, the same for all twins
    shifts: Int[np.ndarray, " num_fitted"]  # how many replicas further its first one goes; each later one, one more
    num_replicas: int
    new_id: Int[np.ndarray, " num_nodes"]

    def placer(self, replica: int) -> Callable[[Edges], Edges]:
        """For the chunks of a replica, in order: from its own places to the sample's nodes."""
        length, counts = len(self.phases), np.append(self.phases, 0)

        def place(edges: Edges) -> Edges:
            nonlocal counts
            node = np.minimum(edges.members, length)  # the last replica's further nodes have no twins
            before = counts[node] + self.moving_share * ranks_within(node, np.arange(len(node)))
            moves = np.flatnonzero((np.floor(before + self.moving_share) > np.floor(before)) & (node < length))
            counts = counts + self.moving_share * np.bincount(node, minlength=length + 1)
            own = np.full(len(node), replica)
            own[moves] += 1 + (self.shifts[node[moves]] + before[moves].astype(int)) % max(self.num_replicas - 1, 1)
            return Edges(edges.offsets, self.new_id[own % self.num_replicas * length + edges.members]).as_sets()

        return place


def _moving_share(coupling: float | None, num_fitted: int, num_nodes: int) -> float:
    """That at which the wanted share of the ties joins two replicas."""
    num_replicas, num_left = divmod(num_nodes, num_fitted)
    if num_replicas < 2:
        if coupling:
            raise InputError(f"--coupling needs two copies or more; ask for at least {2 * num_fitted:,} nodes")
        return 0.0

    def apart(share: np.ndarray) -> np.ndarray:
        """Two members stay together if neither moves, or both move to one replica."""
        return 1 - (1 - share) ** 2 - share**2 / (num_replicas - 1)

    shares, in_last = np.linspace(0, 1 - 1 / num_replicas, 1001), (num_fitted + num_left) / num_nodes
    couplings = (1 - in_last) * apart(shares) + in_last * apart(shares * num_fitted / (num_fitted + num_left))
    most = math.floor(100 * couplings[-1] + 1e-9) / 100
    if not (coupling is None or (isinstance(coupling, int | float | np.number) and 0 <= coupling <= most)):
        raise InputError(f"the coupling is {excerpt(coupling)}; ask for 0 to {most:g}, at which the copies mix freely")
    return float(np.interp(DEFAULT_COUPLING if coupling is None else coupling, couplings, shares))
