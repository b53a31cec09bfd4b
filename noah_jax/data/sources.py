"""Which attributes came from which column, also where only the bits and their names are left."""

import dataclasses
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from noah_jax.data.columns import Cell, Column, Rule, attribute_names, flag_column, flag_rules
from noah_jax.data.hypergraph import Hypergraph, bare_nodes, with_edges
from noah_jax.data.ragged import Edges

# A longer run of unnamed bits of which each node has exactly one is not searched for.
_MAX_UNNAMED_VALUES = 64
# What a model's bit can say of an attribute. Of A attributes, bit number ``answer * A + j`` is about attribute j.
YES, NO, UNKNOWN = range(3)


class SourceColumn(NamedTuple):
    """A column of the user's table, and the attributes that it was turned into."""

    column: Column
    attributes: slice


def source_columns(nodes: Hypergraph) -> list[SourceColumn]:
    """The raw columns if the nodes have them, and else those that the attributes' names and values suggest."""
    if not nodes.columns:
        return [SourceColumn(_from_bits(nodes, name, span), span) for name, span in _spans(nodes)]
    ends = np.cumsum([0, *(len(attribute_names([rule])) for rule in nodes.encoding)]).tolist()
    return [SourceColumn(column, slice(*ends[index : index + 2])) for index, column in enumerate(nodes.columns)]


def bits_for(nodes: Hypergraph, sources: Iterable[SourceColumn]) -> Int[np.ndarray, " num_bits"]:
    """The bits that stand for some columns in a model. They are the attributes, and more where values are missing.

    By its attributes alone, a missing value would pass for "no", for the lowest number or for an empty list.
    """
    bits = list[int]()
    for column, span in sources:
        own = range(span.start, span.stop)
        bits += own
        if column.kind == "several" and column.missing.any():
            bits += [UNKNOWN * nodes.num_attributes + attribute for attribute in own[:1]]
        elif column.kind != "category" and column.missing.any():
            bits += [NO * nodes.num_attributes + attribute for attribute in own]
    return np.array(bits, np.int64)


def bits_at(nodes: Hypergraph, bits: Int[np.ndarray, " num_bits"] | slice) -> Bool[np.ndarray, "num_nodes num_bits"]:
    if isinstance(bits, slice) or (bits < nodes.num_attributes).all():
        return nodes.attributes[:, bits]
    answer, attribute = np.divmod(bits, nodes.num_attributes)
    is_unknown = np.zeros(nodes.attributes.shape, bool)
    for column, span in source_columns(nodes):
        is_unknown[:, span] = column.missing[:, None]
    is_yes, is_unknown = nodes.attributes[:, attribute], is_unknown[:, attribute]
    return np.choose(answer[None], [is_yes, ~is_yes & ~is_unknown, is_unknown])


def _spans(nodes: Hypergraph) -> Iterator[tuple[str, slice]]:
    """Runs of attributes whose names have one stem, as ``dept=Sales`` and ``dept=Design`` do, or that are one-hot."""
    names, start = nodes.attribute_names, 0
    stems = [re.split("[=>]", name, maxsplit=1)[0] for name in names]
    while start < len(names):
        stop = start + 1
        while stop < len(names) and stems[stop] == stems[start]:
            stop += 1
        name = stems[start]
        if stop == start + 1:
            stop = _end_of_one_hot(nodes, start)
            name = names[start] if stop == start + 1 else f"{names[start]}..{names[stop - 1]}"
        yield name, slice(start, stop)
        start = stop


def _end_of_one_hot(nodes: Hypergraph, start: int) -> int:
    """Where a run of unnamed attributes ends of which every node has exactly one."""
    covered = np.zeros(nodes.num_nodes, bool)
    for index in range(start, min(start + _MAX_UNNAMED_VALUES, nodes.num_attributes)):
        if nodes.attribute_names[index] != f"attribute_{index}" or (covered & nodes.attributes[:, index]).any():
            break
        covered |= nodes.attributes[:, index]
        if covered.all():
            return index + 1
    return start + 1


def _from_bits(nodes: Hypergraph, name: str, span: slice) -> Column:
    bits = nodes.attributes[:, span]
    if bits.shape[1] == 1:
        return flag_column(name, bits[:, 0])
    labels = np.array([label.removeprefix(name).removeprefix("=") for label in nodes.attribute_names[span]], object)
    patterns, codes = distinct_rows(bits)
    if nodes.attribute_names[span.start].startswith(name + ">"):  # bands of a number
        bands = (labels[row][-1] if row.any() else "≤" + labels[0][1:] for row in patterns)
        return Column(name, "category", tuple(bands), codes)
    if patterns.sum(1).max(initial=0) > 1:
        return Column(name, "several", tuple(tuple(labels[row]) for row in patterns), codes)
    return Column(name, "category", tuple(labels), np.where(bits.any(1), bits.argmax(1), -1).astype(np.int32))


def with_columns_from_names(nodes: Hypergraph) -> Hypergraph:
    """Gives rules to nodes that have only bits, if names such as ``dept=Sales`` spell them out."""
    rules: list[Rule] = []
    for column, span in source_columns(nodes):
        names = nodes.attribute_names[span]
        if all(name.startswith(column.name + "=") for name in names):
            values = [name.removeprefix(column.name + "=") for name in names]
            rules.append({"column": column.name, "kind": "categories", "values": values})
        else:
            rules += flag_rules(names)
    return dataclasses.replace(nodes, encoding=tuple(rules), columns=())


def in_column_order(nodes: Hypergraph, like: Hypergraph) -> Hypergraph:
    """With its columns in the order of another hypergraph that has the same ones."""
    if nodes.attribute_names == like.attribute_names:
        return nodes
    place = {name: index for index, name in enumerate(nodes.attribute_names)}
    by_name = {column.name: column for column in nodes.columns}
    return dataclasses.replace(
        nodes,
        attributes=nodes.attributes[:, [place[name] for name in like.attribute_names]],
        attribute_names=like.attribute_names,
        encoding=like.encoding,
        columns=tuple(by_name[column.name] for column in like.columns if column.name in by_name),
    )


def side_by_side(
    hypergraphs: Sequence[Hypergraph], sources: Sequence[SourceColumn]
) -> tuple[list[Hypergraph], list[Column]]:
    """Lays hypergraphs with the same attributes on all their nodes at once, with some of the first's columns."""
    first, starts = hypergraphs[0], np.cumsum([0, *(one.num_nodes for one in hypergraphs)]).tolist()
    ids = [name for one in hypergraphs for name in one.node_ids]
    nodes = bare_nodes(ids, np.vstack([one.attributes for one in hypergraphs]), first.attribute_names)

    def joined(source: SourceColumn) -> Column:
        if not first.columns:
            return _from_bits(nodes, source.column.name, source.attributes)
        parts = [own for one in hypergraphs for own in one.columns if own.name == source.column.name]
        code, numbers = dict[Cell, int](), dict[Cell, float]()
        for part in parts:
            numbers |= dict(zip(part.cells, () if part.numbers is None else part.numbers, strict=False))
        codes = [np.array([*(code.setdefault(c, len(code)) for c in part.cells), -1])[part.codes] for part in parts]
        values = np.array([numbers[cell] for cell in code]) if source.column.numbers is not None else None
        return dataclasses.replace(source.column, cells=tuple(code), codes=np.concatenate(codes), numbers=values)

    shifted = (Edges(one.offsets, one.members + start) for one, start in zip(hypergraphs, starts, strict=False))
    return [with_edges(nodes, edges) for edges in shifted], list(map(joined, sources))


# ----------------------------------------
# The distinct rows of a table of bits. Each is called a *pattern*.


def distinct_rows(
    matrix: Bool[np.ndarray, "num_rows width"],
) -> tuple[Bool[np.ndarray, "num_patterns width"], Int[np.ndarray, " num_rows"]]:
    """The distinct rows, and which of them each row is."""
    packed = np.packbits(matrix, axis=1)
    packed = np.pad(packed, ((0, 0), (0, max(8 - packed.shape[1], 0))))
    # A row as one value sorts far quicker than `np.unique` along an axis, and as an integer quickest of all.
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
