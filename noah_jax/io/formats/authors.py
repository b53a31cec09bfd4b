"""The NoAH authors' layout: a folder with a 0-based ``hyperedge.txt`` and a 0/1 ``attribute.txt``.

The layout has no place for names, so a folder that we write also gets ``names.json``, ``nodes.csv`` with
the raw values, and ``hyperedge_ids.txt`` with the hyperedges in the nodes' own ids unless those are the row numbers.
Times and weights go into ``events.csv``.
"""

import contextlib
import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Shaped

from noah_jax.data.columns import flag_column, flag_rules
from noah_jax.data.events import Events
from noah_jax.data.hypergraph import Hypergraph, NodeId, bare_nodes, default_attribute_names
from noah_jax.errors import InputError, check_attribute_shape, excerpt
from noah_jax.io.assemble import Source
from noah_jax.io.columns.encoding import encode
from noah_jax.io.columns.table import TITLE_ROWS, Table
from noah_jax.io.columns.values import is_missing, parse_flag, parse_number
from noah_jax.io.escapes import unescaped
from noah_jax.io.file import File
from noah_jax.io.formats.claims import CERTAIN, Claim
from noah_jax.io.formats.lines import parse_lines
from noah_jax.io.text import load_json
from noah_jax.io.writing.events import EVENTS_FILE, copied_to_table
from noah_jax.io.writing.lines import line_formatter, unwritable_ids
from noah_jax.io.writing.nodes import as_letters, write_node_table
from noah_jax.io.writing.replacing import about_copies, digests_of, write_record
from noah_jax.io.writing.staging import open_text, write_json

EDGE_FILE, ATTRIBUTE_FILE, NAMES_FILE = "hyperedge.txt", "attribute.txt", "names.json"
BY_ID_FILE, NODES_FILE, PRIVACY_FILE = "hyperedge_ids.txt", "nodes.csv", "privacy.json"
RAW_FILE, CATEGORICAL_FILE = "attribute_raw.txt", "attribute_categorical.txt"


def claim(file: File) -> Claim | None:
    has_companion = any(map(file.beside, (ATTRIBUTE_FILE, NAMES_FILE, RAW_FILE, CATEGORICAL_FILE)))
    return CERTAIN if file.name == EDGE_FILE and (file.known_ids is None or has_companion) else None


def read(file: File) -> Source:
    labelled, attribute_file, names_file = parse_lines(file), file.beside(ATTRIBUTE_FILE), file.beside(NAMES_FILE)
    ids, names = read_names(names_file) if names_file else (None, None)
    if not file.with_attributes or names == []:
        return Source(labelled, None if ids is None else bare_nodes(ids, np.zeros((len(ids), 0), bool), ()), 0)
    typed_files = [found for name in (CATEGORICAL_FILE, RAW_FILE) if (found := file.beside(name))]
    if typed_files and attribute_file is None:
        return Source(labelled, _typed_table(typed_files), 0)
    for unused in typed_files:
        file.notes.append(f"read {ATTRIBUTE_FILE}; --attributes={unused.path} reads that file's values instead")
    if attribute_file is None:
        file.notes.append(f"there is no {ATTRIBUTE_FILE} beside {file.path.name}, so the nodes have no attributes")
        return Source(labelled, None, 0)
    matrix = read_matrix(attribute_file)
    if ids is None or names is None:
        ids, names = range(len(matrix)), default_attribute_names(matrix.shape[1])
    if matrix.shape != (len(ids), len(names)):
        raise InputError(
            f"{file.path.with_name(NAMES_FILE)}: does not fit the shape of {attribute_file.name}; correct or remove it"
        )
    return Source(labelled, _with_raw_values(file, nodes_of_matrix(ids, matrix, names)), 0)


def _with_raw_values(file: File, nodes: Hypergraph) -> Hypergraph:
    """The columns of our own ``nodes.csv``, if they still give the bits beside them."""
    names_file, table_file = file.beside(NAMES_FILE), file.beside(NODES_FILE)
    about = load_json(names_file.text, names_file.path) if names_file else {}
    if not ((rules := about.get("encoding")) and table_file):
        return nodes
    with contextlib.suppress(ValueError, LookupError, TypeError, csv.Error):
        plain = unescaped if about.get("escapes") else str  # earlier releases wrote none
        header, *rows = (list(map(plain, row)) for row in csv.reader(io.StringIO(table_file.text)))
        columns: dict[str, Any] = dict(zip(header[1:], list(zip(*rows, strict=True))[1:], strict=True))
        typed = encode(Table(str(table_file.path), columns, len(rows), nodes.node_ids), rules, [])
        if typed.attribute_names == nodes.attribute_names and np.array_equal(typed.attributes, nodes.attributes):
            return typed
    file.notes.append(f"{NODES_FILE} does not fit {ATTRIBUTE_FILE}, so it is ignored; --attributes reads it instead")
    return nodes


def typed_table(file: File) -> Table:
    """``attribute_raw.txt`` or ``attribute_categorical.txt``: a row of numbers per node, and no header."""
    cells, lines = file.rows.to_lists(), file.rows.lines
    if not cells:
        raise InputError(f"{file.path}: is empty; give one row per node")
    for row, line in zip(cells, lines, strict=True):
        if len(row) != len(cells[0]) or not all(is_missing(cell) or parse_number(cell) is not None for cell in row):
            raise InputError(f"{file.path}, line {line}: is not {len(cells[0])} numbers; give one such row per node")
    columns: dict[str, Any] = dict(zip(default_attribute_names(len(cells[0])), zip(*cells, strict=True), strict=True))
    return Table(str(file.path), columns, len(cells), all_categorical=file.name == CATEGORICAL_FILE, has_header=False)


def _typed_table(files: list[File]) -> Table:
    for unused in files[1:]:
        unused.notes.append(f"read {files[0].path.name}; --attributes={unused.path} reads that file instead")
    return typed_table(files[0])


def nodes_of_matrix(ids: Sequence[NodeId], matrix: np.ndarray, names: Sequence[str]) -> Hypergraph:
    """Bits cannot say that a value is missing, so a matrix with gaps becomes columns of flags."""
    if matrix.min(initial=0) >= 0:
        return bare_nodes(ids, matrix > 0, names)
    columns = [flag_column(name, codes) for name, codes in zip(names, matrix.T, strict=True)]
    return bare_nodes(ids, matrix > 0, names, flag_rules(names), columns)


def read_matrix(file: File) -> Shaped[np.ndarray, "num_nodes num_attributes"]:
    """A headerless matrix, in which a value above 0 counts as 1. A missing one is −1."""
    path, notes = file.path, file.notes
    if file.text and (matrix := _parse_plain_matrix(file.text)) is not None:
        check_attribute_shape(len(matrix), matrix.shape[1], str(path))
        return matrix
    with_values = (index for index, row in enumerate(file.head[: TITLE_ROWS + 1]) if _has_values(row))
    below = file.rows.keep_rows(file.rows.lines >= file.skip_title(next(with_values, 0)))
    rows = below.to_lists()
    if not rows:
        raise InputError(f"{path}: is empty; give one row of 0 and 1 per node")
    # Empty cells at the end of the first row are stray delimiters, unless another row has values there.
    width = max(index for index, cell in enumerate(rows[0]) if cell) + 1
    if any(any(row[width:]) for row in rows):
        width = len(rows[0])
    check_attribute_shape(len(rows), width, str(path))
    value = {cell: _value(cell) for cell in set().union(*rows)}
    for row, line in zip(rows, below.lines, strict=True):
        if len(row) < width or any(row[width:]):
            raise InputError(f"{path}, line {line}: {len(row)} values where the first row has {width}; make them equal")
        if None in value.values() and (odd := [cell for cell in row if value[cell] is None]):
            raise InputError(f"{path}, line {line}: {excerpt(odd[0])} is not a number; give 0 or 1")
    numbers = np.array([list(map(value.__getitem__, row[:width])) for row in rows], np.float32)
    if missing := int(np.isnan(numbers).sum()):
        notes.append(f"{path.name}: {missing} values are missing")
    if converted := int(((numbers != 0) & (numbers != 1)).sum()) - missing:
        notes.append(f"{path.name}: {converted} values are neither 0 nor 1; those above 0 count as 1")
    return np.where(np.isnan(numbers), np.int8(-1), numbers > 0)


def write_authors(folder: Path, nodes: Hypergraph, chunks: Iterable[Events]) -> None:
    folder.mkdir(parents=True)
    with contextlib.ExitStack() as stack:
        spellings: dict[str, Sequence[NodeId]] = {EDGE_FILE: range(nodes.num_nodes)}
        if any(name != node for node, name in enumerate(nodes.node_ids)) and not unwritable_ids(nodes.node_ids):
            spellings[BY_ID_FILE] = nodes.node_ids
        files = {name: stack.enter_context(open_text(folder / name)) for name in spellings}
        formatters = {name: line_formatter(ids) for name, ids in spellings.items()}
        for chunk in copied_to_table(folder / EVENTS_FILE, nodes, chunks):
            for name, file in files.items():
                file.write(formatters[name](chunk.edges))
    as_letters(nodes.attributes).tofile(folder / ATTRIBUTE_FILE)
    names: dict[str, Any] = {"node_ids": list(nodes.node_ids), "attribute_names": nodes.attribute_names}
    names |= {"encoding": nodes.encoding, "escapes": True} if nodes.columns else {}
    write_nodes(folder, nodes)
    write_record(folder / NAMES_FILE, digests_of(folder, folder.iterdir()), **names, **about_copies(nodes))


def write_nodes(folder: Path, nodes: Hypergraph) -> None:
    """Their table, and the guarantee of a private sample."""
    with open_text(folder / NODES_FILE) as file:
        write_node_table(file, nodes)
    if nodes.privacy:
        write_json(folder / PRIVACY_FILE, nodes.privacy)


def _has_values(row: list[str]) -> bool:
    """A title must not be taken for a faulty first row, or the reverse: that would shift every node."""
    return any(_value(cell) in (0, 1) for cell in row) or _value(row[0]) is not None


def _value(cell: str) -> float | None:
    """0 and 1 stay, and any other number becomes ±2, which float32 can hold. None if it is no number."""
    if is_missing(cell):
        return np.nan
    number = parse_number(cell.replace(",", "."))
    return parse_flag(cell) if number is None else float(np.sign(number)) * (1 if number == 1 else 2)


def _parse_plain_matrix(text: str) -> np.ndarray | None:
    """The quick way, for rows of one length that hold only 0 and 1, or only 0.0 and 1.0."""
    content = text.encode("ascii", "replace").rstrip(b"\n") + b"\n"
    length, suffix = content.index(b"\n") + 1, b".0" if content[1:3] == b".0" else b""
    if len(content) % length or length % (2 + len(suffix)):
        return None
    cells = np.frombuffer(content, np.uint8).reshape(-1, length // (2 + len(suffix)), 2 + len(suffix))
    expected = np.frombuffer(b",".join([b"1" + suffix] * cells.shape[1]) + b"\n", np.uint8).reshape(cells.shape[1:])
    is_plain = (cells[:, :, 1:] == expected[None, :, 1:]).all() and ((cells[:, :, 0] | 1) == ord("1")).all()
    return cells[:, :, 0] == ord("1") if is_plain else None


def read_names(file: File) -> tuple[Sequence[NodeId], Sequence[str]]:
    content = load_json(file.text, file.path)
    ids, names = (content.get(key) if isinstance(content, dict) else None for key in ("node_ids", "attribute_names"))
    is_valid = isinstance(ids, list) and all(type(name) in (int, str) for name in ids) and len(set(ids)) == len(ids)
    if not (is_valid and isinstance(ids, list) and isinstance(names, list) and all(type(n) is str for n in names)):
        raise InputError(f"{file.path}: needs the lists node_ids (distinct) and attribute_names; correct or remove it")
    return ids, names
