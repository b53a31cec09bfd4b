"""The reading that a private fit uses. Only the flags, the files' names and their headers say how a row is read.

The usual reader learns from the content: the delimiter, the encoding, comments, titles, the sheet and more. So one
person's row could change how all others are read. Here no row sees another. Where the two readings differ, the data is
refused, since one of them is wrong.
"""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from noah_jax.data.hypergraph import Hypergraph, NodeId, bare_nodes, default_attribute_names, edges_of
from noah_jax.errors import InputError, excerpt
from noah_jax.io.assemble import Source, assemble
from noah_jax.io.columns.node_table import cells_under, keyed, table_of_parts, without_index
from noah_jax.io.columns.table import Table, find_column
from noah_jax.io.columns.values import parse_flag
from noah_jax.io.file import File
from noah_jax.io.folder import ABOUT_FILE, input_files, list_parts
from noah_jax.io.formats import authors
from noah_jax.io.formats.detect import FORMATS
from noah_jax.io.formats.member_lists import LITERALS, members_in
from noah_jax.io.formats.table import EDGE_NAMES, NODE_NAMES, places_named
from noah_jax.io.labels import as_typed, label_rows, parse_id, positions
from noah_jax.io.options import ReadOptions
from noah_jax.io.rows import as_list, sniff
from noah_jax.io.text import load_json

# These have a grammar, and so nothing to guess.
_OF_RECORDS = ("xgi", "hypergraphx", "hif", "ahorn")
_WITHOUT_A_PERSON = (
    "--protect=nodes cannot hide a person in a list of pairs or contacts, since their rows are their partners' too; "
    "give a table of groups with the columns edge and node, in which a group stays when one member leaves"
)
_CURE = (
    "a private fit guesses nothing: save UTF-8 text or a lone sheet, with no title or comment, and say the rest with "
    "--format, --delimiter, --header, --padding, --list_separator, --id_column and --encoding"
)


def read_declared(path: Path, options: ReadOptions, real: Hypergraph, of_nodes: bool) -> Hypergraph:
    """``real`` is what the usual reader has made of the same files."""
    if options.format == "contacts" or (options.format == "pairs" and of_nodes):
        unit = "one hyperedge in a list of contacts, since a row can be part of several; give a table of groups"
        raise InputError(f"{path}: {_WITHOUT_A_PERSON if of_nodes else f'a private fit cannot hide {unit}'}")
    if options.format not in (None, "lines", "table", "pairs", "authors", *_OF_RECORDS):
        raise InputError(f"{path}: a private fit does not read {options.format}; save it as a table of edge and node")
    if not path.exists():
        raise InputError(f"{path}: is gone, and a private fit reads it again; keep it until the fit is done")
    try:
        declared = assemble(_source(path, options, of_nodes), options, [])
    except _PairsError:
        raise InputError(f"{path}: {_WITHOUT_A_PERSON}") from None
    except InputError as error:
        raise InputError(f"{_CURE}; as it stands, {str(error).partition('; ')[0]}") from None
    if difference := _difference(declared, real):
        raise InputError(f"{_CURE}; as it stands, {path} {difference}")
    return declared


class _PairsError(Exception):
    """Each row has two members."""


def _source(path: Path, options: ReadOptions, of_nodes: bool) -> Source:
    edge_file, table_file = input_files(path, options)
    parts = list_parts(edge_file, []) if edge_file.is_dir() else [edge_file]
    files = [File(part, options, [], with_attributes=table_file is None, is_declared=True) for part in parts]
    first = files[0]
    if name := _format_of_records(first):
        source = FORMATS[name].read(first)
    else:
        rows = [members for file in files for members in _hyperedges(file, of_nodes)]
        source = Source(label_rows(str(edge_file), rows), None, 0 if first.name == authors.EDGE_FILE else None)
    if table_file is None:
        return _with_authors_nodes(source, first) if first.name == authors.EDGE_FILE else source
    file = first.other(table_file)
    if file.name in (authors.RAW_FILE, authors.CATEGORICAL_FILE) and not options.id_column:
        return source._replace(nodes=authors.typed_table(file))
    id_names = [options.id_column] if options.id_column else [*first.member_columns, "node", "id"]
    table = table_of_parts(file, lambda part: _node_table(part, id_names))
    return Source(source.labelled, table, rules=_stored_rules(file.beside(ABOUT_FILE)))


def _format_of_records(file: File) -> str | None:
    if file.options.format or not file.has_suffix(".json", ".hif"):
        return file.options.format if file.options.format in _OF_RECORDS else None
    return next((name for name in _OF_RECORDS if FORMATS[name].claim(file)), None)


def _rows(file: File) -> list[list[str]]:
    rows = file.rows.to_lists()
    if any("\n" in cell for cell in as_list(file.rows.cells.unique())):  # a stray quotation mark could swallow rows
        raise InputError(f"{file.path}: has a cell of several lines")
    return rows


def _by_its_header(file: File) -> File:
    """A header is public, so it may show the delimiter."""
    first_line = next(iter(file.first_lines), "")
    return file.split_at(sniff(first_line, file.options.separator, (), False).delimiter)


def _hyperedges(file: File, of_nodes: bool) -> list[list[NodeId]]:
    options, table = file.options, _by_its_header(file)
    header, is_named = next(iter(table.head), []), bool(options.edge_column or options.node_column or file.is_table)
    has_usual_name = not {cell.casefold() for cell in header}.isdisjoint([*EDGE_NAMES, *NODE_NAMES])
    if options.format in ("table", "pairs") or (options.format is None and (is_named or has_usual_name)):
        by_number = re.fullmatch(r"[0-9,]+", f"{options.edge_column or ''}{options.node_column or ''}")
        has_header = (
            file.is_table or bool(options.header) or not (by_number or (options.format == "pairs" and not is_named))
        )
        rows = list(_rows_of_table(table if has_header else file, has_header))
        file.member_columns = table.member_columns
    else:
        listed = _rows(file)[bool(options.header) :]  # a row with no comma is split at its blanks
        rows = list(enumerate(row if options.delimiter or len(row) > 1 else "".join(row).split() for row in listed))
    rows = [(key, [cell for cell in row if cell and cell not in options.paddings]) for key, row in rows]
    if of_nodes and rows and all(len(row) == 2 for _, row in rows):
        raise _PairsError
    by_key: dict[object, list[NodeId]] = {}
    for key, row in rows:
        by_key.setdefault(key, []).extend(map(parse_id, row))
    return list(by_key.values())


def _rows_of_table(file: File, has_header: bool) -> Iterator[tuple[object, list[str]]]:
    """The key of each row's hyperedge, and its members."""
    if not (rows := _rows(file)):
        return
    header = rows[0] if has_header else [f"column {number + 1}" for number in range(max(map(len, rows)))]
    edges, nodes = (
        places_named(file, header, "edge_column", EDGE_NAMES),
        places_named(file, header, "node_column", NODE_NAMES),
    )
    lists = file.parquet.lists if file.parquet else []
    if not (nodes := nodes or [0, 1] * (file.options.format == "pairs") or lists[:1]):
        raise InputError(f"{file.path}: has no column named node")
    separators = [LITERALS if place in lists else file.options.item_separator or "" for place in nodes]
    file.member_columns = [header[place] for place in nodes]
    for number, row in enumerate(rows[has_header:]):
        cells = row + [""] * (len(header) - len(row))
        is_own = not edges or (len(nodes) == 1 and separators[0])
        members = (
            members_in(file, cells[place], separator) for place, separator in zip(nodes, separators, strict=True)
        )
        yield number if is_own else tuple(as_typed(cells[at]) for at in edges), [one for own in members for one in own]


def _node_table(file: File, id_names: Sequence[str]) -> Table:
    """Its first row is a header, which names the column of ids. Columns without a name are left out."""
    header = _rows(file := _by_its_header(file))[0]
    key = next(filter(None, (find_column(header, [name], file.path, "id_column") for name in id_names)), None)
    if key is None:
        raise InputError(f"{file.path}: has no header with a column named {excerpt(id_names[-1])}")
    columns, lines = cells_under(file, header, int(file.rows.lines[0]) + 1, [])
    named = {name: cells for name, cells in columns.items() if name in header}
    table = Table(str(file.path), named, len(lines), None, file.decimal_mark, lines=lines, has_keys=file.has_keys)
    return keyed(without_index(table, [], key), key, (), [])


def _with_authors_nodes(source: Source, file: File) -> Source:
    """The ids count the rows from 0. A folder of ours has the raw values too."""
    names_file, matrix_file = file.beside(authors.NAMES_FILE), file.beside(authors.ATTRIBUTE_FILE)
    if (rules := _stored_rules(names_file)) and (table_file := file.beside(authors.NODES_FILE)):
        table = _node_table(table_file, _rows(table_file)[0][:1])
        return _by_position(
            source, table._replace(columns={rule["column"]: table.columns[rule["column"]] for rule in rules})
        )._replace(rules=rules)
    if matrix_file is None:
        typed = file.beside(authors.CATEGORICAL_FILE) or file.beside(authors.RAW_FILE)
        return source._replace(nodes=authors.typed_table(typed) if typed else None)
    ids, names = authors.read_names(names_file) if names_file else (None, None)
    rows, coded = matrix_file.rows, matrix_file.rows.cells.dictionary_encode()
    bits = list(map(parse_flag, as_list(coded.dictionary)))
    if None in bits or len(set(rows.sizes)) > 1:
        raise InputError(f"{matrix_file.path}: is no matrix of 0 and 1, and only a table of nodes can have gaps")
    matrix = np.array(bits, bool)[coded.indices.to_numpy()].reshape(
        len(rows.lines) or len(ids or ()), -1 if bits else 0
    )
    return source._replace(
        nodes=bare_nodes(ids or range(len(matrix)), matrix, names or default_attribute_names(matrix.shape[1]))
    )


def _by_position(source: Source, table: Table) -> Source:
    ids = table.ids or ()
    rows = positions(source.labelled, 0, len(ids))
    return Source(source.labelled._replace(labels=[ids[row] for row in rows.tolist()]), table)


def _stored_rules(file: File | None) -> list | None:
    about = file and load_json(file.text, file.path)
    return about.get("encoding") if isinstance(about, dict) else None


def _difference(declared: Hypergraph, real: Hypergraph) -> str:
    """Empty if they have the same nodes, attributes and hyperedges."""
    place = {as_typed(name): node for node, name in enumerate(real.node_ids)}
    rows = np.array([place.get(as_typed(name), -1) for name in declared.node_ids], int)
    if (rows < 0).any():
        return f"has the node {excerpt(declared.node_ids[int(rows.argmin())])}"
    if declared.num_nodes != real.num_nodes:
        return f"has {declared.num_nodes:,} nodes and not {real.num_nodes:,}"
    if declared.attribute_names != real.attribute_names or (declared.attributes != real.attributes[rows]).any():
        return "has other attributes"
    edges = edges_of(declared)._replace(members=rows[declared.members])
    is_same = np.array_equal(np.sort(edges.fingerprints()), np.sort(edges_of(real).fingerprints()))
    return "" if is_same else "has other hyperedges"
