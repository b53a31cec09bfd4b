"""Finds out what a path holds, and reads it."""

import dataclasses
import functools
import re
from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from noah_jax.compute.processes import ALONE, Processes
from noah_jax.data.columns import flag_rules
from noah_jax.data.disguise import labelled_for
from noah_jax.data.hypergraph import Hypergraph, NodeId, with_events
from noah_jax.data.ragged import Edges
from noah_jax.data.sources import with_columns_from_names
from noah_jax.errors import InputError, excerpt
from noah_jax.io.assemble import Source, assemble, encode_nodes, has_node_table, with_notes
from noah_jax.io.columns.node_table import find_ids, key_named_alike, node_table, parts_of
from noah_jax.io.columns.table import Table
from noah_jax.io.declared import read_declared
from noah_jax.io.file import File
from noah_jax.io.folder import PARTS_FOLDER, has_parts, input_files, list_parts
from noah_jax.io.formats import authors, lines
from noah_jax.io.formats.detect import read_source
from noah_jax.io.labels import LabelledEdges, positions, relabel
from noah_jax.io.marks import WEIGHT, with_file
from noah_jax.io.node_finder import NodeFinder
from noah_jax.io.options import ReadOptions
from noah_jax.io.parts import read_nodes, read_parts


class EdgeNames(NamedTuple):
    """What a file calls its hyperedges."""

    numbers: Sequence[int]  # from 1, in the order in which the file first has them
    names: Sequence[NodeId] | None


def read(path: str | PathLike[str], *, nodes: Hypergraph | None = None, **options: Any) -> Hypergraph:
    """Reads a hypergraph from a file or a folder, in any format of ``docs/reference/files.md``.

    Whatever is dropped, merged or converted is listed in ``notes`` and raised as an `InputWarning`.

    Args:
        path: the hyperedges.
        nodes: read only the hyperedges, and lay them by id on the nodes of this hypergraph.
        **options: ``attributes`` (the path of a table), ``columns``, ``categorical``, ``thresholds`` (column to
            numbers), ``id_column``, ``edge_column``, ``node_column``, ``time_column``, ``weight_column``,
            ``index_base``, ``delimiter``, ``format``, ``rows``, ``header``, ``padding``, ``list_separator``,
            ``date_order``, ``decimal_mark``, ``encoding`` and ``missing``.

    Returns:
        The hypergraph, with its nodes in the order of their ids.

    Example:
        >>> noah_jax.write(real, "meetings.json")
        >>> noah_jax.read("meetings.json")
        Hypergraph(120 nodes, 600 hyperedges, 6 attributes)
    """
    settings = ReadOptions(**options)
    if nodes is None:
        return read_share(Path(path), settings, ALONE)
    hypergraph = _from_files(read_on(nodes, Path(path), settings), Path(path), settings)
    if settings.attributes or settings.chooses_columns:
        return with_notes(hypergraph, ["ignored the attribute options, since the nodes are given"])
    return hypergraph


def read_share(path: Path, options: ReadOptions, processes: Processes) -> Hypergraph:
    """This process's share of data in parts, and the whole of any other."""
    notes: list[str] = []
    hypergraph = _read_share(path, options, processes, notes)
    pa.default_memory_pool().release_unused()  # Arrow would keep it to the end, for a next file that never comes
    return with_notes(_from_files(hypergraph, path, options), notes)


def _from_files(hypergraph: Hypergraph, path: Path, options: ReadOptions) -> Hypergraph:
    """It remembers them, since a private fit reads them again."""
    options = dataclasses.replace(options, attributes=options.attributes and Path(options.attributes).absolute())
    return dataclasses.replace(hypergraph, read_declared=functools.partial(read_declared, path.absolute(), options))


def _read_share(path: Path, options: ReadOptions, processes: Processes, notes: list[str]) -> Hypergraph:
    with processes.failing_together():
        edge_file, table_file = input_files(path, options)
        if not edge_file.is_dir():
            return _read_whole(path, edge_file, table_file, options, notes)
        parts = list_parts(edge_file, notes)
        if table_file is None:
            raise InputError(f"{path}: has parts but no nodes.csv; add that, or name it by --attributes")
        nodes = read_nodes(table_file, options, notes)
    return read_parts(parts, nodes, options, notes, processes)


def _read_whole(
    path: Path, edge_file: Path, table_file: Path | None, settings: ReadOptions, notes: list[str]
) -> Hypergraph:
    file = File(edge_file, settings, notes, with_attributes=table_file is None)
    if table_file is None:
        if settings.id_column:
            raise InputError(f"{path}: has no table of nodes; name one with --attributes, or drop --id_column")
        source = read_source(file)
    elif file.other(table_file).name in (authors.RAW_FILE, authors.CATEGORICAL_FILE) and not settings.id_column:
        source = _with_table(read_source(file), authors.typed_table(file.other(table_file)))
    else:
        source = _read_with_table(file, file.other(table_file))
    if path.is_dir() and source.labelled.weights is None:
        source = source._replace(labelled=with_file(source.labelled, WEIGHT, file.beside("weights.txt"), settings))
    if has_parts(path / PARTS_FOLDER):
        notes.append(f"read {edge_file.name}, and ignored the folder {PARTS_FOLDER}; name that to read its parts")
    if settings.index_base is not None and source.index_base is not None:
        source = source._replace(index_base=settings.index_base)
    return assemble(source, settings, notes)


def read_on(nodes: Hypergraph, path: Path, options: ReadOptions) -> Hypergraph:
    """Reads only the hyperedges, and lays them by id on known nodes."""
    edge_file, notes = input_files(path, options)[0], list[str]()
    if edge_file.is_dir():
        return with_notes(read_parts(list_parts(edge_file, notes), nodes, options, notes, ALONE), notes)
    return _read_file_on(nodes, edge_file, options, keeps_names=False)[0]


def read_with_names(nodes: Hypergraph, path: Path, options: ReadOptions) -> tuple[Hypergraph, EdgeNames]:
    """`read_on`, with what a file calls its hyperedges. The hyperedges of parts are only numbered."""
    edge_file = input_files(path, options)[0]
    if edge_file.is_dir():
        hypergraph = read_on(nodes, path, options)
        return hypergraph, EdgeNames(range(1, hypergraph.num_edges + 1), None)
    hypergraph, labelled = _read_file_on(nodes, edge_file, options, keeps_names=True)
    kept, names, turns = np.flatnonzero(labelled.edges.sizes).tolist(), labelled.names, labelled.turns
    numbers = [1 + (edge if turns is None else turns[edge]) for edge in kept]
    return hypergraph, EdgeNames(numbers, names and [names[edge] for edge in kept])


def _read_file_on(
    nodes: Hypergraph, path: Path, options: ReadOptions, keeps_names: bool
) -> tuple[Hypergraph, LabelledEdges]:
    file = File(path, options, [], nodes.node_ids, False, is_on_known_nodes=True, keeps_names=keeps_names)
    source = read_source(file)
    if source.index_base == 0 and source.nodes is None:
        node_of_label = positions(source.labelled, 0, nodes.num_nodes)
    else:
        labelled = _with_own_ids(source).labelled
        node_of_label = NodeFinder(nodes.node_ids).known(labelled.labels, labelled.where)
    hypergraph = with_events(nodes, relabel(source.labelled, node_of_label, file.notes))
    return with_notes(hypergraph, file.notes), source.labelled


def read_groups(nodes: Hypergraph, path: Path, options: ReadOptions) -> Edges:
    """One group a line, by the ids of known nodes. No line is taken for a title, since that may hold a mistyped id."""
    file = File(path, dataclasses.replace(options, header=False), [], nodes.node_ids, False, is_on_known_nodes=True)
    labelled = lines.parse_lines(file)
    groups = relabel(labelled, NodeFinder(nodes.node_ids).known(labelled.labels, labelled.where), file.notes).edges
    with_notes(nodes, file.notes)
    return groups


def nodes_for(fitted: Hypergraph, path: Path, options: ReadOptions) -> Hypergraph:
    """Those that come with some hyperedges, in a table or in their own file, or else the fitted ones."""
    edge_file, table_file = input_files(path, options)
    if not fitted.num_attributes:
        return fitted
    if table_file:
        return read_population(fitted, dataclasses.replace(options, attributes=table_file))
    file = File(edge_file, options, [], fitted.node_ids, is_on_known_nodes=True)
    if edge_file.is_dir() or not has_node_table(source := read_source(file)):
        return fitted
    return assemble(source, options, [])


def read_population(fitted: Hypergraph, options: ReadOptions) -> Hypergraph:
    """Reads new nodes from the table ``options.attributes``, and encodes them as the fitted nodes were."""
    file = File(Path(options.attributes or ""), options.for_other_files, [])
    table = node_table(file, options.id_column, file.notes, fitted.node_ids)
    fitted = labelled_for(fitted, _categories_in(table))
    # Whether the table has a column for each bit, and not the raw columns that the bits came from.
    is_encoded = not fitted.encoding or set(fitted.attribute_names) <= set(table.columns)
    if not fitted.encoding and set(fitted.attribute_names).difference(table.columns) and table.has_header:
        fitted = with_columns_from_names(fitted)
        is_encoded = not fitted.encoding
    if is_encoded and table.ids is None and not table.has_header:
        matrix = authors.read_matrix(file)
        if matrix.shape[1] != fitted.num_attributes:
            raise InputError(f"{file.path}: has {matrix.shape[1]} columns; the model needs {fitted.num_attributes}")
        return with_notes(authors.nodes_of_matrix(range(len(matrix)), matrix, fitted.attribute_names), file.notes)
    rules = flag_rules(fitted.attribute_names) if is_encoded else fitted.encoding
    if table.ids is None:
        used = {str(rule["column"]).casefold() for rule in rules}
        others = {name: cells for name, cells in table.columns.items() if name.casefold() not in used}
        keyed = find_ids(table._replace(columns=others), fitted.node_ids, options.index_base is not None, file.notes)
        base, has_ids = options.index_base or 0, keyed.ids and keyed.num_rows == table.num_rows
        table = table._replace(ids=keyed.ids if has_ids else range(base, base + table.num_rows))
    return with_notes(encode_nodes(table, rules, file.notes), file.notes)


def _categories_in(table: Table) -> Iterator[str]:
    """The attributes that its columns would have as categories, or as lists of them."""
    for name, cells in table.columns.items():
        yield name
        yield from (f"{name}={word}" for cell in set(cells) for word in re.findall(r"[\w-]+", str(cell)))


def _read_with_table(file: File, table_file: File) -> Source:
    """The table's ids tell a title from a hyperedge, and the hyperedges' ids tell a header from a node."""
    options, notes, first_part = file.options, file.notes, parts_of(table_file)[0]
    file.known_ids = () if options.node_column else node_table(table_file, options.id_column, []).ids or ()
    file.code_page = None if first_part.encoding.startswith("utf") else first_part.encoding
    source = read_source(file)
    labels = source.labelled.labels
    key = options.id_column or key_named_alike(first_part, file.member_columns, labels)
    table = node_table(table_file, key, notes, labels)
    if table.ids is None:
        for name in set(file.edge_columns).intersection(table.columns).difference(file.member_columns):
            raise InputError(
                f"{table.place}: its column {excerpt(name)} names hyperedges, so it is no table of nodes; for its "
                f"times or weights, join it to {file.path.name} on that, and give --time_column or --weight_column"
            )
        table = find_ids(table, _with_own_ids(source).labelled.labels, options.index_base is not None, notes)
    return _with_table(source, table)._replace(roster_doubt="", may_have_fillers=source.may_have_fillers)


def _with_own_ids(source: Source) -> Source:
    """Turns row numbers into the ids that the format's own list of nodes gives them."""
    if not isinstance(source.nodes, Hypergraph) or source.index_base is None:
        return source
    rows = positions(source.labelled, source.index_base, source.nodes.num_nodes)
    return Source(source.labelled._replace(labels=[source.nodes.node_ids[row] for row in rows]))


def _with_table(source: Source, table: Table) -> Source:
    """A separate table replaces the format's own attributes. Nodes that only the format lists are kept."""
    if table.ids is None:
        if isinstance(source.nodes, Table) and source.index_base is not None and source.nodes.num_rows > table.num_rows:
            raise InputError(
                f"{table.place}: has {table.num_rows} rows for {source.nodes.num_rows} nodes; give one row per node"
            )
        return source._replace(nodes=table, roster_doubt="")
    labelled = _with_own_ids(source).labelled
    listed = source.nodes.ids if isinstance(source.nodes, Table) else None
    return Source(labelled._replace(labels=list(dict.fromkeys([*labelled.labels, *(listed or ())]))), table)
