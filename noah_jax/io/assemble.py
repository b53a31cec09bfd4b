"""Joins labelled hyperedges with a table of nodes into a `Hypergraph`."""

import contextlib
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from noah_jax.data.columns import Rule, attribute_names, binary_view, compact
from noah_jax.data.hypergraph import (
    NO_NODE_TABLE,
    Hypergraph,
    NodeId,
    Written,
    bare_nodes,
    natural_key,
    on_nodes_of,
    take_nodes,
    with_events,
)
from noah_jax.errors import (
    InputError,
    check_attribute_shape,
    excerpt,
    listing,
    most_nodes_for,
    printable,
    warn,
)
from noah_jax.io.columns.encoding import as_written, encode, infer_rules
from noah_jax.io.columns.table import Table, table_of_records
from noah_jax.io.labels import (
    LabelledEdges,
    check_for_fillers,
    composed,
    one_spelling,
    positions,
    relabel,
    warn_of_letter_case,
    whole_number,
    with_labels,
)
from noah_jax.io.marks import check_flags_are_met
from noah_jax.io.node_finder import NodeFinder
from noah_jax.io.options import ReadOptions


class Source(NamedTuple):
    """What a format's reader found."""

    labelled: LabelledEdges
    nodes: Table | Hypergraph | None = None  # a table still to encode, or nodes with binary attributes
    index_base: int | None = None  # set if the format's labels are row numbers
    rules: Any = None  # what a file of ours says of its table's encoding
    roster_doubt: str = ""  # as in `Hypergraph`, if the reader knows of one
    may_have_fillers: bool = False  # whether its cells are as a data frame holds them, with NA where a member lacks


def source_of_records(
    labelled: LabelledEdges, records: Mapping[NodeId, Mapping], notes: list[str], has_keys: bool = True
) -> Source:
    """For formats that give some nodes a record of attributes. Only a data frame names those apart from its rows."""
    listed = set(map(composed, records))
    unlisted = one_spelling([label for label in labelled.labels if composed(label) not in listed], "node", notes)
    table = table_of_records({**records, **{label: {} for label in unlisted}}, labelled.place)._replace(
        has_keys=has_keys
    )
    # Libraries give every member a record of their own accord, so one without a value lists nobody.
    blank = {
        composed(name) for name, *cells in zip(table.ids or (), *table.columns.values(), strict=True) if not any(cells)
    }
    lacking = [label for label in labelled.labels if composed(label) in blank]
    return Source(labelled, table, roster_doubt=_lacking(lacking) if lacking else "")


def counted_nodes(labelled: LabelledEdges, num_nodes: int, base: int) -> Source:
    """For formats that state how many nodes there are, and number them from ``base``."""
    if num_nodes > most_nodes_for(len(labelled.labels)):
        raise InputError(
            f"{labelled.place}: states {num_nodes:,} nodes but uses {len(labelled.labels):,}; correct the count"
        )
    positions(labelled, base, num_nodes)
    return Source(labelled, Table(labelled.place, {}, num_nodes, range(base, base + num_nodes)), base)


def assemble(source: Source, options: ReadOptions, notes: list[str]) -> Hypergraph:
    labelled, nodes, base, stored_rules, doubt, may_have_fillers = source
    doubt = doubt if has_node_table(source) else NO_NODE_TABLE
    if may_have_fillers and options.padding is None and base is None:
        check_for_fillers(labelled, nodes.ids or () if isinstance(nodes, Table) else ())
    if options.missing is not None and not (isinstance(nodes, Table) and nodes.columns):
        raise InputError(f"{labelled.place}: has no table of nodes, which --missing is for; for members, use --padding")
    if isinstance(nodes, Table):
        is_keyed = nodes.ids is not None
        if not is_keyed:
            base = _index_base(labelled, nodes, options) if base is None else base
            nodes = nodes._replace(ids=range(base, base + nodes.num_rows))
        nodes = nodes_of_table(nodes, stored_rules, options, notes)
        base = None if is_keyed else base
    elif nodes is None:
        if options.columns or options.categorical or options.thresholds:
            raise InputError(f"{labelled.place}: has no attribute columns; name a table with --attributes")
        labelled = with_labels(labelled, one_spelling(labelled.labels, "node", notes))
        ids: Sequence[NodeId] = sorted(labelled.labels, key=natural_key)
        if base is not None:
            ids = range(base, base + int(positions(labelled, base, None).max(initial=-1)) + 1)
        nodes = bare_nodes(ids, np.zeros((len(ids), 0), bool), ())
    else:
        nodes = _pick_attributes(nodes, options, labelled.place)

    if base is not None:
        node_of_label = positions(labelled, base, nodes.num_nodes)
    else:
        node_of_label = NodeFinder(nodes.node_ids)(labelled.labels)
        if len(unlisted := np.flatnonzero(node_of_label < 0)):
            doubt = doubt or _lacking([labelled.labels[label] for label in unlisted.tolist()])
            nodes = _add_unlisted(nodes, labelled, unlisted, notes)
            node_of_label = NodeFinder(nodes.node_ids)(labelled.labels)  # the nodes were sorted anew
        warn_of_letter_case(nodes.node_ids, "nodes", notes)
    nodes = dataclasses.replace(nodes, roster_doubt=doubt, time_zone=labelled.time_zone)
    check_flags_are_met(labelled, options)
    return with_events(nodes, relabel(labelled, node_of_label, notes))


def with_notes(hypergraph: Hypergraph, notes: list[str]) -> Hypergraph:
    """Attaches the notes, and warns of each."""
    distinct = tuple(dict.fromkeys(map(printable, notes)))
    for note in distinct:
        warn(note)
    return dataclasses.replace(hypergraph, notes=distinct)


def has_node_table(source: Source) -> bool:
    """A bare list of nodes within the file of the hyperedges is no table: such lists are mostly made from them."""
    if isinstance(source.nodes, Table):
        return bool(source.nodes.columns) or source.nodes.place != source.labelled.place
    return source.nodes is not None and source.nodes.num_attributes > 0


def _lacking(labels: Sequence[NodeId]) -> str:
    return (
        f"that lacks {len(labels):,} of the members, such as {excerpt(labels[0])}; add a row for every possible member"
    )


def nodes_of_table(table: Table, stored_rules: Any, options: ReadOptions, notes: list[str]) -> Hypergraph:
    as_stored = _as_stored(table, stored_rules, options, notes)
    return as_stored or encode_nodes(table, infer_rules(table, options, notes), notes, as_written(table, options))


def encode_nodes(table: Table, rules: Sequence[Rule], notes: list[str], written: Written | None = None) -> Hypergraph:
    """The table's nodes in the order of their ids, so that the order of its rows does not matter."""
    return _in_id_order(encode(table, rules, notes, written))


def _as_stored(table: Table, rules: Any, options: ReadOptions, notes: list[str]) -> Hypergraph | None:
    """By the stored rules, unless the user chooses otherwise or has changed the table."""
    if not rules or options.attributes or options.columns is not None or options.chooses_columns:
        return None
    with contextlib.suppress(ValueError, LookupError, TypeError):
        empty = {rule["column"]: [""] * table.num_rows for rule in rules}
        said: list[str] = []
        nodes = encode_nodes(
            table._replace(columns={**empty, **table.columns}), rules, said, as_written(table, options)
        )
        if set(table.columns) <= set(empty):
            notes += said
            return nodes
    notes.append(f"{table.place}: its stored encoding does not fit its nodes any more, so they are encoded afresh")
    return None


def in_table_order(hypergraph: Hypergraph) -> Hypergraph:
    """With its nodes, its columns and their cells sorted. The order of a library's records is often the hyperedges'."""
    nodes = _in_id_order(hypergraph)
    if nodes.columns:
        pairs = sorted(zip(nodes.columns, nodes.encoding, strict=True), key=lambda pair: natural_key(pair[0].name))
        columns, rules = [compact(column) for column, _ in pairs], [rule for _, rule in pairs]
        bits = binary_view(columns, rules, nodes.num_nodes)
        nodes = bare_nodes(nodes.node_ids, bits, attribute_names(rules), rules, columns)
    ordered = on_nodes_of(nodes, hypergraph)
    return dataclasses.replace(ordered, notes=hypergraph.notes, roster_doubt=hypergraph.roster_doubt)


def _in_id_order(nodes: Hypergraph) -> Hypergraph:
    ids = nodes.node_ids
    if isinstance(ids, range):
        return nodes
    keys: Sequence[Any] = ids if all(isinstance(name, int) for name in ids) else list(map(natural_key, ids))
    order = sorted(range(nodes.num_nodes), key=keys.__getitem__)
    return take_nodes(nodes, np.array(order, int), list(map(ids.__getitem__, order)))


def _add_unlisted(nodes: Hypergraph, labelled: LabelledEdges, unlisted: np.ndarray, notes: list[str]) -> Hypergraph:
    example = excerpt(labelled.labels[unlisted[0]])
    if nodes.num_attributes:
        if len(unlisted) > len(labelled.labels) / 2:
            raise InputError(
                f"{labelled.where(unlisted[0])}: node {example} and most others are not in the attribute "
                "table; use the same ids in both, or check --id_column"
            )
        notes.append(f"{len(unlisted)} nodes, such as {example}, have no attribute row, so their values are missing")
    check_attribute_shape(nodes.num_nodes + len(unlisted), nodes.num_attributes, labelled.place)
    added = dict.fromkeys(one_spelling([labelled.labels[label] for label in unlisted], "node", notes))
    rows = np.append(np.arange(nodes.num_nodes), np.full(len(added), -1))
    return _in_id_order(take_nodes(nodes, rows, [*nodes.node_ids, *added]))


def _index_base(labelled: LabelledEdges, table: Table, options: ReadOptions) -> int:
    """Whether ids count the rows of a table without an id column from 0 or from 1."""
    if options.index_base is not None:
        return options.index_base
    numbers = {whole_number(label) for label in labelled.labels}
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
            raise InputError(
                f"{place}: has no attribute {excerpt(name)}; --columns takes {listing(nodes.attribute_names)}"
            )
    picked = [nodes.attribute_names.index(name) for name in names]
    return bare_nodes(nodes.node_ids, nodes.attributes[:, picked], names)
