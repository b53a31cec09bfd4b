"""Nodes of one pattern, which is a distinct row of attributes, are interchangeable. So the models work on patterns."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float, Int

from noah_jax.compute.lengths import lengthened
from noah_jax.data.ragged import offsets_of
from noah_jax.data.sources import distinct_nodes


class NodeSet(NamedTuple):
    """Some nodes of a hypergraph, grouped by attribute pattern."""

    nodes: Int[Array, " num_nodes"]  # ascending
    pattern: Int[Array, " num_nodes"]
    attributes: Float[Array, "num_patterns num_attributes"]
    counts: Int[Array, " num_patterns"]
    grouped_nodes: Int[Array, " num_nodes"]  # ordered by pattern
    starts: Int[Array, " num_patterns"]  # of each pattern in `grouped_nodes`
    terms: tuple[Any, ...] = ()  # of the typed columns, with one row per pattern
    bins: Any = None  # of like patterns, for a sampler that cannot afford a table of them all


def make_node_set(
    attributes: Bool[np.ndarray, "all_nodes num_attributes"],
    nodes: Int[np.ndarray, " num_nodes"],
    terms: Sequence[Any] = (),
    keep_apart: bool = False,
) -> NodeSet:
    """Groups the given nodes by pattern, or gives each its own. The arrays stay on the host."""
    levels = [nodes[:, None]] if keep_apart else [term.level[nodes] for term in terms]
    example, pattern = distinct_nodes(attributes[nodes], levels)
    patterns = attributes[nodes[example]]
    counts = np.bincount(pattern, minlength=len(patterns))
    fields = (
        nodes.astype(np.int32),
        pattern,
        patterns.astype(np.float32),
        counts.astype(np.int32),
        nodes[np.argsort(pattern, kind="stable")].astype(np.int32),
        offsets_of(counts)[:-1].astype(np.int32),
        tuple(term.take(nodes[example]) for term in terms),
    )
    return NodeSet._make((*fields, None))


def padded_node_set(part: NodeSet, num_nodes: int, num_patterns: int) -> NodeSet:
    """Adds patterns that no node has, and places that nothing points at. A scatter to their nodes is dropped."""
    by_node = {name: lengthened(getattr(part, name), num_nodes) for name in ("pattern", "grouped_nodes")}
    by_pattern = {name: lengthened(getattr(part, name), num_patterns) for name in ("attributes", "counts", "starts")}
    terms = tuple(dataclasses.replace(term, level=lengthened(term.level, num_patterns)) for term in part.terms)
    nodes = lengthened(part.nodes, num_nodes, constant_values=np.iinfo(np.int32).max)
    return part._replace(**by_node, **by_pattern, nodes=nodes, terms=terms)
