"""Nodes of one pattern, which is a distinct row of attributes, are interchangeable. So the models work on patterns."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from noah_jax.base.numerics import lookup, materialized, matmul
from noah_jax.data.distinct import distinct_nodes
from noah_jax.data.ragged import offsets_of, spans

# Row gathers beat a dense product on the CPU when at most this share of a row is set.
_SPARSE_SHARE = 1 / 12
# They do not with fewer attributes than the first number, nor with more ones in a row than the second.
_LEAST_ATTRIBUTES, _MAX_GATHERS = 64, 128
# More in one kernel would run little quicker, and compile longer.
_GATHERS_PER_PASS = 8


class NodeSet(NamedTuple):
    """Some nodes of a hypergraph, grouped by attribute pattern."""

    nodes: Int[Array, " num_nodes"]  # ascending
    pattern: Int[Array, " num_nodes"]
    attributes: Float[Array, "num_patterns num_attributes"]
    counts: Int[Array, " num_patterns"]
    grouped_nodes: Int[Array, " num_nodes"]  # ordered by pattern
    starts: Int[Array, " num_patterns"]  # of each pattern in `grouped_nodes`
    # The set attributes of each pattern, padded with num_attributes. None unless patterns are sparse.
    set_attributes: Int[Array, "num_patterns max_set"] | None
    terms: tuple[Any, ...] = ()  # of the typed columns, with one row per pattern
    bins: Any = None  # of like patterns, for a sampler that cannot afford a table of them all


def prefers_sparse() -> bool:
    """Whether gathers and scatters can beat dense products on the default device."""
    return jax.default_backend() == "cpu"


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
        None if keep_apart else list_set_attributes(patterns),
        tuple(term.take(nodes[example]) for term in terms),
    )
    return NodeSet._make((*fields, None))


def sum_over_attributes(
    slopes: Float[Array, "count num_attributes"],
    attributes: Float[Array, "num_patterns num_attributes"],
    set_attributes: Int[Array, "num_patterns max_set"] | None,
) -> Float[Array, "count num_patterns"]:
    """slopes · each pattern's attributes, as a sum of row gathers if the patterns are sparse."""
    if set_attributes is None:
        return matmul(slopes, attributes.T)
    rows = materialized(jnp.pad(slopes.T, ((0, 1), (0, 0))))  # the padding points at the last row

    def add_some(total: Array, columns: Array) -> tuple[Array, None]:
        return sum((lookup(rows, column) for column in columns), total), None

    zeros = jnp.zeros((len(set_attributes), len(slopes)), slopes.dtype)
    return jax.lax.scan(add_some, zeros, set_attributes.T.reshape(-1, _GATHERS_PER_PASS, len(zeros)))[0].T


def list_set_attributes(patterns: Bool[np.ndarray, "num_patterns num_attributes"]) -> np.ndarray | None:
    """The list for `sum_over_attributes`, or None if a dense product is quicker."""
    num_patterns, num_attributes = patterns.shape
    num_set = patterns.sum(1)
    width = max(int(num_set.max(initial=0)), 1)
    is_sparse = num_attributes >= _LEAST_ATTRIBUTES and width <= min(_SPARSE_SHARE * num_attributes, _MAX_GATHERS)
    if not (is_sparse and prefers_sparse()):
        return None
    width += -width % _GATHERS_PER_PASS
    listed = np.full((num_patterns, width), num_attributes, np.int32)
    listed.ravel()[spans(np.arange(num_patterns) * width, num_set)] = np.nonzero(patterns)[1]
    return listed
