"""Joins labelled hyperedges with a table of nodes into a `Hypergraph`."""

import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from noah_jax.base.errors import InputError, check_attribute_shape, excerpt
from noah_jax.data.hypergraph import Hypergraph, NodeId, with_edges
from noah_jax.data.ragged import Edges
from noah_jax.io.encoding import Rule, attribute_names, encode, infer_rules
from noah_jax.io.labels import LabelledEdges, natural_key, parse_id, positions, relabel, whole_number
from noah_jax.io.options import ReadOptions
from noah_jax.io.table import Table


class Source(NamedTuple):
    """What a format's reader found."""

    labelled: LabelledEdges
    nodes: Table | Hypergraph | None = None  # a table still to encode, or nodes with binary attributes
    index_base: int | None = None  # set if the format's labels are row numbers


def assemble(source: Source, options: ReadOptions, notes: list[str]) -> Hypergraph:
    labelled, nodes, base = source
    if isinstance(nodes, Table):
        is_keyed = nodes.ids is not None
        if not is_keyed:
            base = _index_base(labelled, nodes, options) if base is None else base
            nodes = nodes._replace(ids=range(base, base + nodes.num_rows))
        nodes = encode_nodes(nodes, infer_rules(nodes, options, notes), notes)
        base = None if is_keyed else base
    elif nodes is None:
        if options.columns or options.categorical or options.thresholds:
            raise InputError(f"{labelled.place}: has no attribute columns; name a table with --attributes")
        ids: Sequence[NodeId] = sorted(labelled.labels, key=natural_key)
        if base is not None:
            ids = range(base, base + int(positions(labelled, base, None).max(initial=-1)) + 1)
        nodes = bare_nodes(ids, np.zeros((len(ids), 0), bool), ())
    else:
        nodes = _pick_attributes(nodes, options, labelled.place)

    if base is not None:
        return with_edges(nodes, relabel(labelled, positions(labelled, base, nodes.num_nodes), notes))
    node_of_label = match_labels(labelled, nodes.node_ids)
    if (node_of_label < 0).any():
        nodes = _add_unlisted(nodes, labelled, np.flatnonzero(node_of_label < 0), notes)
        node_of_label = match_labels(labelled, nodes.node_ids)
    return with_edges(nodes, relabel(labelled, node_of_label, notes))


def bare_nodes(
    ids: Sequence[NodeId],
    attributes: Bool[np.ndarray, "num_nodes num_attributes"],
    names: Sequence[str],
    rules: Sequence[Rule] = (),
) -> Hypergraph:
    """A hypergraph without hyperedges."""
    ids = ids if isinstance(ids, range) else tuple(ids)
    return Hypergraph(*Edges.from_lists([]), attributes, ids, tuple(names), tuple(rules))


def encode_nodes(table: Table, rules: Sequence[Rule], notes: list[str]) -> Hypergraph:
    """The table's nodes in the order of their ids, so that the order of its rows does not matter."""
    ids = range(table.num_rows) if table.ids is None else table.ids
    return _in_id_order(bare_nodes(ids, encode(table, rules, notes), attribute_names(rules), rules))


def match_labels(labelled: LabelledEdges, node_ids: Sequence[NodeId]) -> Int[np.ndarray, " num_labels"]:
    """The node of each label, or −1. ``7`` and ``"7"`` match unless both are nodes, and so does ``7.0``."""
    index = {name: node for node, name in enumerate(node_ids)}
    found = np.array([index.get(label, -1) for label in labelled.labels], np.int64)
    if (found < 0).any():
        by_text = {_as_typed(name): node for node, name in enumerate(node_ids)}
        for label in np.flatnonzero(found < 0).tolist():
            found[label] = by_text.get(_as_typed(labelled.labels[label]), -1)
    return found


def _as_typed(name: NodeId) -> NodeId:
    text = unicodedata.normalize("NFC", str(name).strip())
    return parse_id(text[:-2] if text.endswith(".0") and text[:-2].isdigit() else text)


def _in_id_order(nodes: Hypergraph) -> Hypergraph:
    if isinstance(nodes.node_ids, range):
        return nodes
    order = sorted(range(nodes.num_nodes), key=lambda node: natural_key(nodes.node_ids[node]))
    ids = [nodes.node_ids[node] for node in order]
    return bare_nodes(ids, nodes.attributes[order], nodes.attribute_names, nodes.encoding)


def _add_unlisted(nodes: Hypergraph, labelled: LabelledEdges, unlisted: np.ndarray, notes: list[str]) -> Hypergraph:
    example = excerpt(labelled.labels[unlisted[0]])
    if nodes.num_attributes:
        if len(unlisted) > len(labelled.labels) / 2:
            raise InputError(
                f"{labelled.where(unlisted[0])}: node {example} and most others are not in the attribute "
                "table; use the same ids in both, or check --id_column"
            )
        notes.append(f"{len(unlisted)} nodes, such as {example}, have no attribute row and get 0 everywhere")
    check_attribute_shape(nodes.num_nodes + len(unlisted), nodes.num_attributes, labelled.place)
    ids = [*nodes.node_ids, *(labelled.labels[label] for label in unlisted)]
    attributes = np.pad(nodes.attributes, ((0, len(unlisted)), (0, 0)))
    return _in_id_order(bare_nodes(ids, attributes, nodes.attribute_names, nodes.encoding))


def _index_base(labelled: LabelledEdges, table: Table, options: ReadOptions) -> int:
    """Whether ids count the rows of a table without an id column from 0 or from 1."""
    if options.index_base is not None:
        return options.index_base
    labels = set(labelled.labels)
    for name, cells in table.columns.items():
        could_be_ids = len(labels) > 2 and len(set(cells)) == table.num_rows
        if could_be_ids and labels <= {parse_id(str(cell)) for cell in cells}:
            raise InputError(
                f"{table.place}: the column {excerpt(name)} may hold the node ids; say so with "
                "--id_column, or match rows by position with --index_base"
            )
    numbers = {whole_number(label) for label in labels}
    if None in numbers:
        raise InputError(f"{table.place}: has no node or id column; name the one with the ids by --id_column")
    if 0 in numbers or table.num_rows in numbers:
        return 0 if 0 in numbers else 1
    if max(filter(None, numbers), default=0) > table.num_rows:
        return 1  # out of range either way, which is reported with its line
    raise InputError(
        f"{labelled.place}: the ids may count the rows of {table.place} from 0 or from 1; say which with --index_base"
    )


def _pick_attributes(nodes: Hypergraph, options: ReadOptions, place: str) -> Hypergraph:
    if options.categorical or options.thresholds:
        raise InputError(f"{place}: its attributes are binary already; drop --categorical and --thresholds")
    if options.columns is None:
        return nodes
    names = list(dict.fromkeys(options.columns))
    for name in names:
        if name not in nodes.attribute_names:
            known = ", ".join(nodes.attribute_names[:5])
            raise InputError(f"{place}: has no attribute {excerpt(name)}; --columns takes names such as {known}")
    picked = [nodes.attribute_names.index(name) for name in names]
    return bare_nodes(nodes.node_ids, nodes.attributes[:, picked], names)
