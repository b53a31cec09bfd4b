"""A hypergraph of any size, on synthetic nodes.

The nodes come in *blocks*, each of which has the fitted nodes for its donors and gets a sample of its own. So
communities multiply. A last block of another size takes the rest. To join the blocks, some of the ties between
two communities lead to the same community of another block. That is a random lift, which keeps degrees,
sizes and nearly all local structure.
"""

import dataclasses
import functools
import itertools
import re
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Int, PRNGKeyArray

from noah_jax.base.errors import MAX_MEMBERSHIPS, InputError, check_attribute_shape, excerpt
from noah_jax.base.keys import numpy_rng
from noah_jax.data.hypergraph import Hypergraph
from noah_jax.data.ragged import Edges, in_lengths
from noah_jax.data.sources import source_columns
from noah_jax.data.synthetic.nodes import synthetic_nodes
from noah_jax.models.columns import with_interaction_scaled
from noah_jax.models.interface import Model, Request, Sampler, Steering
from noah_jax.models.table import find_generator

# Of the pairs of two communities, this share is tied across blocks.
_BRIDGED_SHARE = 0.06
_STAND_IN_COMMUNITIES, _MAX_WEIGHED_COLUMNS = 32, 64
# A small model is sampled several times over, to show its nodes' roles with little noise.
_PILOT_EDGES = 10_000


class Scaled(NamedTuple):
    nodes: Hypergraph
    sampler: Sampler
    share_like_unique: float  # of the nodes, those that equal a unique real one


def check_scale(model: Model, num_nodes: int, num_edges: int | None) -> int:
    """Refuses at once what is past the limits. Gives the number of hyperedges."""
    if not isinstance(num_nodes, int | np.integer) or num_nodes < 2:
        raise InputError(f"num_nodes is {excerpt(num_nodes)}; ask for at least two nodes")
    check_attribute_shape(num_nodes, model.nodes.num_attributes, "--num_nodes")
    count = max(round(model.num_edges * num_nodes / model.nodes.num_nodes), 1) if num_edges is None else num_edges
    if not isinstance(count, int | np.integer) or not 1 <= count <= MAX_MEMBERSHIPS:
        raise InputError(f"that makes {excerpt(count)} hyperedges; ask for 1 to {MAX_MEMBERSHIPS:,} with --num_edges")
    return count


def scale(
    key: PRNGKeyArray,
    model: Model,
    steering: Steering,
    num_nodes: int,
    request: Request,
    steer: Callable[[Model], Model],
    steered: Collection[str],
    make_sampler: Callable[[Model, Request], Sampler],
) -> Scaled:
    rng, length = numpy_rng(key, 6), model.nodes.num_nodes
    num_edges = check_scale(model, num_nodes, request.num_edges)
    communities = steering.communities(model) if steering.communities else np.zeros(length, int)
    num_blocks, rest = max(num_nodes // length, 1), _some_nodes(rng, model, steering, communities, num_nodes % length)
    last_donors = rest if num_nodes < length else np.append(np.arange(length), rest)
    whole = steer(model) if num_blocks > 1 or len(rest) == 0 else None
    last = steer(steering.on_donors(rng, model, last_donors)) if len(rest) else None
    donors = np.append(np.tile(np.arange(length, dtype=np.int32), num_blocks - 1), last_donors)
    new_id = rng.permutation(num_nodes).astype(np.int32)  # else the order of the ids would name the donors

    def pilot() -> Edges:
        count = model.num_edges * max(min(_PILOT_EDGES // model.num_edges, num_blocks), 1)
        return Edges.concatenate(
            make_sampler(model, request._replace(num_edges=count))(jax.random.fold_in(key, 2**31 + 3))
        )

    weights = _column_weights(model, steered)
    nodes, share = synthetic_nodes(rng, model.nodes, donors[np.argsort(new_id)], pilot, weights)
    # No new id is a real one, so that no tool takes one node for the other.
    first = 1 + max((int(name) for name in model.nodes.node_ids if re.fullmatch("[0-9]{1,18}", str(name))), default=-1)
    nodes = dataclasses.replace(nodes, node_ids=range(first, first + num_nodes))

    ends = np.append(np.arange(num_blocks) * length, num_nodes) * (num_edges / num_nodes)
    counts = np.diff(np.round(ends).astype(np.int64))
    if communities.max() < 3:
        communities = rng.integers(_STAND_IN_COMMUNITIES, size=length)
    shifts = _bridges(rng, communities.max() + 1, num_blocks)

    def blocks(key: PRNGKeyArray) -> Iterator[tuple[int, Edges]]:
        if whole:
            own_counts = counts[: num_blocks - bool(last)]
            yield from _in_blocks(key, functools.partial(make_sampler, whole), request, own_counts, model.num_edges)
        if last and counts[-1]:
            chunks = make_sampler(last, request._replace(num_edges=int(counts[-1])))(jax.random.fold_in(key, 2**31 + 1))
            yield from ((num_blocks - 1, chunk) for chunk in chunks)

    def chunks(key: PRNGKeyArray) -> Iterator[Edges]:
        for block, edges in blocks(key):
            community = communities[donors[block * length + edges.members]]
            middle = community[edges.offsets[:-1] + edges.sizes // 2]
            shift = shifts[np.repeat(middle, edges.sizes), community] * (edges.members < length)
            yield Edges(edges.offsets, new_id[(block + shift) % num_blocks * length + edges.members]).as_sets()

    return Scaled(nodes, chunks, share)


def _column_weights(model: Model, steered: Collection[str]) -> np.ndarray:
    """By how much each column's factor depends on who meets whom, so that trading values spares the structure."""
    sources, attraction = source_columns(model.nodes), find_generator(model.name).attraction
    of_column, weights = attraction(model) if attraction else lambda source: [], np.ones(len(sources))
    for index, source in enumerate(sources):
        if len(sources) <= _MAX_WEIGHED_COLUMNS or source.column.kind == "category":
            for _, _, level, table in of_column(source)[:1]:
                shares = np.bincount(level[level >= 0], minlength=len(table)) / len(level)
                strength = shares @ (table - with_interaction_scaled(table, 0.0, shares)) ** 2 @ shares
                variety = max(1 - shares @ shares, 1e-3)  # a rare value is as telling as it is rare
                weights[index] = (1 + 100 * strength / variety) / variety
    # A homophily is set on the donors' values, so those have to stay.
    return np.where([source.column.name in steered for source in sources], 300 * weights.max(initial=1), weights)


def _some_nodes(
    rng: np.random.Generator, model: Model, steering: Steering, communities: np.ndarray, count: int
) -> Int[np.ndarray, " count"]:
    """Whole communities where there are any, and else an even share of each part and pattern."""
    length = len(communities)
    if count == 0:
        return np.zeros(0, int)
    pattern = np.unique(np.packbits(model.nodes.attributes[:, :64], axis=1), axis=0, return_inverse=True)[1].ravel()
    parts = steering.parts(model) if steering.parts else np.zeros(length, int)
    if communities.max() == 0:
        order = np.lexsort((rng.random(length), pattern, parts))
        chosen = order[((np.arange(count) + rng.random()) * length / count).astype(int)]
        return chosen if (parts[chosen] == 0).any() else np.append(chosen[1:], order[0])
    # Of some random choices, the one whose attributes and degrees are the most typical.
    features = np.column_stack([model.nodes.attributes[:, :256], np.log1p(model.parameters.get("degrees", parts))])
    choices = (
        np.lexsort((rng.random(length), rng.permutation(communities.max() + 1)[communities]))[:count] for _ in range(64)
    )
    overall = features.mean(0)
    return min(choices, key=lambda chosen: np.abs(features[chosen].sum(0) - count * overall).sum())


def _bridges(
    rng: np.random.Generator, num_communities: int, num_blocks: int
) -> Int[np.ndarray, "communities communities"]:
    """How many blocks further a hyperedge of one community finds its members of another. The reverse tie leads back."""
    shifts = rng.integers(1, max(num_blocks, 2), (num_communities,) * 2)
    is_bridged = np.triu(rng.random(shifts.shape) < _BRIDGED_SHARE, 1)
    # A ring through all blocks, whatever else is drawn.
    chain = np.arange(0, num_communities - 1, 2)
    shifts[chain, chain + 1], is_bridged[chain, chain + 1] = 1, True
    return shifts * is_bridged - (shifts * is_bridged).T


def _in_blocks(
    key: PRNGKeyArray, sampler_for: Callable[[Request], Sampler], request: Request, counts: np.ndarray, natural: int
) -> Iterator[tuple[int, Edges]]:
    """Blocks of the fitted count come from one stream, in which they can be drawn side by side."""
    if (counts == natural).all():
        yield from in_lengths(sampler_for(request._replace(num_edges=int(counts.sum())))(key), natural)
        return
    of_count = functools.cache(lambda count: sampler_for(request._replace(num_edges=count)))
    for block in np.flatnonzero(counts).tolist():
        yield from zip(itertools.repeat(block), of_count(int(counts[block]))(jax.random.fold_in(key, block)))
