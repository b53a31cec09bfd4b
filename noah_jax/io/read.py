"""Finds out what a path holds, and reads it."""

import dataclasses
import re
import warnings
from os import PathLike
from pathlib import Path
from typing import Any

from noah_jax.base.errors import InputError, InputWarning, excerpt, printable
from noah_jax.data.hypergraph import Hypergraph, with_edges
from noah_jax.io.assemble import Source, assemble, bare_nodes, encode_nodes, match_labels
from noah_jax.io.encoding import flag_rules
from noah_jax.io.formats import authors, cornell
from noah_jax.io.formats.hif import load_json, parse_hif
from noah_jax.io.formats.lines import parse_integers, parse_lines
from noah_jax.io.formats.memberships import parse_memberships
from noah_jax.io.labels import positions, relabel
from noah_jax.io.options import ReadOptions
from noah_jax.io.rows import read_content, read_rows, split_rows
from noah_jax.io.table import Table, node_table
from noah_jax.io.text import plain_or_gzipped

# In a folder, the first of these that matches names the hyperedges.
_EDGE_FILES = (
    r"hyperedge\.txt",
    r"hyperedges-.+\.txt",
    r".+-nverts\.txt",
    r"(hyperedges?|edges|memberships)\.(txt|csv|tsv|xlsx)",
    r".+\.(json|hif)",
)
_TABLE_FILES = r"(attributes|nodes)\.(txt|csv|tsv|xlsx)"


def read(path: str | PathLike[str], *, nodes: Hypergraph | None = None, **options: Any) -> Hypergraph:
    """Reads a hypergraph from a file or a folder, in any format of ``docs/files.md``.

    Whatever is dropped, merged or converted is listed in ``notes`` and raised as an `InputWarning`.

    Args:
        path: the hyperedges.
        nodes: read only the hyperedges, and lay them by id on the nodes of this hypergraph.
        **options: ``attributes`` (the path of a table), ``columns``, ``categorical``, ``thresholds`` (column to
            numbers), ``id_column``, ``edge_column``, ``node_column``, ``index_base``, ``delimiter``, ``format``.
    """
    settings, notes = ReadOptions(**options), list[str]()
    edge_file, table_file = input_files(Path(path), settings)
    if nodes is not None:
        return with_notes(_read_on(nodes, edge_file, settings, notes), notes)
    table = node_table(read_rows(table_file, notes), settings.id_column, notes) if table_file else None
    source = _read_source(edge_file, settings, notes, table, with_attributes=table is None)
    if Path(path).is_dir() and (edge_file.parent / "weights.txt").exists():
        notes.append("ignored weights.txt; each listed hyperedge counts once")
    if table is not None:
        source = _with_table(source, table)
    if settings.index_base is not None and source.index_base is not None:
        source = source._replace(index_base=settings.index_base)
    return with_notes(assemble(source, settings, notes), notes)


def _read_on(nodes: Hypergraph, path: Path, options: ReadOptions, notes: list[str]) -> Hypergraph:
    known = Table("", {}, nodes.num_nodes, nodes.node_ids)
    source = _read_source(path, options, notes, known, with_attributes=False)
    if source.index_base == 0 and source.nodes is None:
        node_of_label = positions(source.labelled, 0, nodes.num_nodes)
    else:
        labelled = _with_own_ids(source).labelled
        node_of_label = match_labels(labelled, nodes.node_ids)
        if (node_of_label < 0).any():
            unknown = int(node_of_label.argmin())
            raise InputError(
                f"{labelled.where(unknown)}: node {excerpt(labelled.labels[unknown])} is not among the "
                f"{nodes.num_nodes} known nodes; use the same node ids in both"
            )
    return with_edges(nodes, relabel(source.labelled, node_of_label, notes))


def read_population(fitted: Hypergraph, path: str | PathLike[str], id_column: str | None = None) -> Hypergraph:
    """Reads new nodes from a table, and encodes them as the fitted nodes were."""
    notes: list[str] = []
    table = node_table(read_rows(Path(path), notes), id_column, notes)
    is_encoded = not fitted.encoding or set(fitted.attribute_names) <= set(table.columns)
    if is_encoded and table.ids is None and "attribute_0" in table.columns:  # a matrix without a header
        matrix = authors.read_matrix(Path(path), notes)
        if matrix.shape[1] != fitted.num_attributes:
            raise InputError(f"{path}: has {matrix.shape[1]} columns; the model needs {fitted.num_attributes}")
        return with_notes(bare_nodes(range(len(matrix)), matrix, fitted.attribute_names), notes)
    rules = flag_rules(fitted.attribute_names) if is_encoded else fitted.encoding
    return with_notes(encode_nodes(table, rules, notes), notes)


def input_files(path: Path, options: ReadOptions) -> tuple[Path, Path | None]:
    """The file with the hyperedges, and the separate attribute table if there is one."""
    table_file = None if options.attributes is None else Path(options.attributes)
    if not path.is_dir():
        return path, table_file
    for pattern in _EDGE_FILES:
        if edge_file := _only_match(path, pattern):
            has_own_attributes = pattern in _EDGE_FILES[:2]
            return edge_file, table_file or (None if has_own_attributes else _only_match(path, _TABLE_FILES))
    raise InputError(f"{path}: has no hyperedge.txt or other known file of hyperedges; name the file itself")


def with_notes(hypergraph: Hypergraph, notes: list[str]) -> Hypergraph:
    """Attaches the notes, and warns of each."""
    distinct = tuple(dict.fromkeys(map(printable, notes)))
    for note in distinct:
        warnings.warn(note, InputWarning, stacklevel=3)
    return dataclasses.replace(hypergraph, notes=distinct)


def _only_match(folder: Path, pattern: str) -> Path | None:
    names = {entry.name.removesuffix(".gz") for entry in folder.iterdir() if not entry.name.startswith(".")}
    found = sorted(name for name in names if re.fullmatch(pattern, name, re.IGNORECASE))
    if len(found) > 1:
        raise InputError(f"{folder}: holds both {found[0]} and {found[1]}; name the file itself")
    return plain_or_gzipped(folder / found[0]) if found else None


def _read_source(
    path: Path, options: ReadOptions, notes: list[str], table: Table | None, with_attributes: bool
) -> Source:
    name = path.name.removesuffix(".gz")
    if not (options.format or options.edge_column or options.node_column or options.delimiter):
        beside = (authors.ATTRIBUTE_FILE, authors.NAMES_FILE)
        if name == authors.EDGE_FILE and (table is None or any(plain_or_gzipped(path.with_name(n)) for n in beside)):
            return authors.read_authors(path, notes, with_attributes)
        if re.fullmatch(_EDGE_FILES[1], name) and plain_or_gzipped(path.with_name("node-labels" + name[10:])):
            return cornell.read_labelled(path, notes)
        if re.fullmatch(r".+-(nverts|simplices)\.txt", name):
            sizes = path.with_name(name.replace("-simplices.txt", "-nverts.txt"))
            return cornell.read_simplices(plain_or_gzipped(sizes) or sizes, notes)

    content = read_content(path, notes)
    if isinstance(content, str):
        looks_like_json = name.lower().endswith((".json", ".hif")) or re.match(r'\s*\{\s*["}]', content)
        if options.format == "hif" or (options.format is None and looks_like_json):
            return parse_hif(load_json(content, path), str(path), notes)
        wants_table = options.format == "table" or options.edge_column or options.node_column
        if not (wants_table or options.delimiter) and (numbers := parse_integers(content, path)) and numbers.labels:
            return Source(numbers)
    rows = split_rows(content, path, notes, options.separator)
    labelled = None if options.format == "lines" else parse_memberships(rows, options, notes)
    return Source(labelled or parse_lines(rows, path, notes, known_ids=table.ids if table else None))


def _with_own_ids(source: Source) -> Source:
    """Turns row numbers into the ids that the format's own list of nodes gives them."""
    if not isinstance(source.nodes, Hypergraph) or source.index_base is None:
        return source
    rows = positions(source.labelled, source.index_base, source.nodes.num_nodes)
    return Source(source.labelled._replace(labels=[source.nodes.node_ids[row] for row in rows]))


def _with_table(source: Source, table: Table) -> Source:
    """A separate table replaces the format's own attributes. Nodes that only the format lists are kept."""
    if table.ids is None:
        return source._replace(nodes=table)
    labelled = _with_own_ids(source).labelled
    listed = source.nodes.ids if isinstance(source.nodes, Table) else None
    return Source(labelled._replace(labels=list(dict.fromkeys([*labelled.labels, *(listed or ())]))), table)
