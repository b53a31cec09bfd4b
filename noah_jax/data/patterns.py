"""Nodes with equal attributes are interchangeable, so the models work on the distinct rows."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from noah_jax.base.numerics import RUN_LENGTH, lookup
from noah_jax.data.ragged import offsets_of, spans

# Row gathers beat a dense product on the CPU when at most this share of a row is set.
_SPARSE_SHARE = 1 / 12
_MAX_GATHERS = 128

# One column per hyperedge. The spare last row stays 0, for the padding of `set_attributes` to point at.
AttributeColumns = Float[Array, "num_attributes+1 count"]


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


def prefers_sparse() -> bool:
    """Whether gathers and scatters can beat dense products on the default device."""
    return jax.default_backend() == "cpu"


def distinct_rows(
    matrix: Bool[np.ndarray, "num_rows width"],
) -> tuple[Bool[np.ndarray, "num_patterns width"], Int[np.ndarray, " num_rows"]]:
    """The distinct rows, and which of them each row is."""
    packed = np.packbits(matrix, axis=1)
    packed = np.pad(packed, ((0, 0), (0, max(8 - packed.shape[1], 0))))
    as_scalar = ">u8" if packed.shape[1] == 8 else f"V{packed.shape[1]}"
    rows = np.ascontiguousarray(packed).view(as_scalar).ravel()
    _, first, pattern = np.unique(rows, return_index=True, return_inverse=True)
    return matrix[first], pattern.astype(np.int32)


def distinct_nodes(
    attributes: Bool[np.ndarray, "num_rows width"], levels: Sequence[Int[np.ndarray, "num_rows num_columns"]]
) -> tuple[Int[np.ndarray, " num_patterns"], Int[np.ndarray, " num_rows"]]:
    """A row of each pattern of attributes and levels, and which pattern each row has."""
    rows = np.column_stack([distinct_rows(attributes)[1], *levels]).astype(">i4", order="C")
    keys = rows.ravel() if rows.shape[1] == 1 else rows.view(f"V{4 * rows.shape[1]}").ravel()
    _, example, pattern = np.unique(keys, return_index=True, return_inverse=True)
    return example, pattern.astype(np.int32)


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
        None if keep_apart else _list_set_attributes(patterns),
        tuple(term.take(nodes[example]) for term in terms),
    )
    return NodeSet._make(fields)


def padded_to_runs(part: NodeSet) -> NodeSet:
    """Adds patterns without nodes, up to a number that suits `running_sum`."""
    extra = -len(part.counts) % RUN_LENGTH if len(part.counts) > RUN_LENGTH else 0

    def pad(array: Array) -> Array:
        return jnp.pad(array, [(0, extra)] + [(0, 0)] * (array.ndim - 1))

    listed = None if part.set_attributes is None else pad(part.set_attributes)
    terms = tuple(dataclasses.replace(term, level=pad(term.level)) for term in part.terms)
    return part._replace(attributes=pad(part.attributes), counts=pad(part.counts), set_attributes=listed, terms=terms)


def add_attributes(
    sums: AttributeColumns,
    column: Int[Array, " count"],
    part: NodeSet,
    pattern: Int[Array, " count"],
    where: Bool[Array, " count"],
) -> AttributeColumns:
    """Adds one pattern to each chosen column. As many columns as there are must be all of them, in order."""
    if part.set_attributes is None:
        rows = jnp.pad(lookup(part.attributes, pattern).T, ((0, 1), (0, 0))) * where[None]
        return sums + rows if len(column) == sums.shape[1] else sums.at[:, column].add(rows)
    attribute = lookup(part.set_attributes, pattern)
    flat_index = attribute * sums.shape[1] + column[:, None]
    amount = (where[:, None] & (attribute < len(sums) - 1)).astype(sums.dtype)
    return (
        sums.ravel()
        .at[flat_index]
        .add(amount, mode="promise_in_bounds", wrap_negative_indices=False)
        .reshape(sums.shape)
    )


def _list_set_attributes(patterns: Bool[np.ndarray, "num_patterns num_attributes"]) -> np.ndarray | None:
    num_patterns, num_attributes = patterns.shape
    num_set = patterns.sum(1)
    width = max(int(num_set.max(initial=0)), 1)
    if not prefers_sparse() or num_attributes < 64 or width > min(_SPARSE_SHARE * num_attributes, _MAX_GATHERS):
        return None
    listed = np.full((num_patterns, width), num_attributes, np.int32)
    listed.ravel()[spans(np.arange(num_patterns) * width, num_set)] = np.nonzero(patterns)[1]
    return listed
