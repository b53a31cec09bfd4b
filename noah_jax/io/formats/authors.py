"""The NoAH authors' layout: a folder with a 0-based ``hyperedge.txt`` and a 0/1 ``attribute.txt``.

The layout has no place for names, so a folder that we write also gets ``names.json``, and
``hyperedge_ids.txt`` with the hyperedges in the nodes' own ids unless those are the row numbers.
"""

import contextlib
import json
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Bool

from noah_jax.base.errors import InputError, check_attribute_shape, excerpt
from noah_jax.data.hypergraph import Hypergraph, NodeId, bare_nodes, default_attribute_names
from noah_jax.data.ragged import Edges
from noah_jax.io.assemble import Source
from noah_jax.io.file import CERTAIN, Claim, File
from noah_jax.io.formats.lines import line_formatter, parse_lines, unwritable_ids
from noah_jax.io.json_text import load_json
from noah_jax.io.output import open_text
from noah_jax.io.rows import skip_title
from noah_jax.io.text import plain_or_gzipped
from noah_jax.io.values import is_missing, parse_flag, parse_number

EDGE_FILE, ATTRIBUTE_FILE, NAMES_FILE = "hyperedge.txt", "attribute.txt", "names.json"
BY_ID_FILE = "hyperedge_ids.txt"


def claim(file: File) -> Claim | None:
    has_companion = file.beside(ATTRIBUTE_FILE) or file.beside(NAMES_FILE)
    return CERTAIN if file.name == EDGE_FILE and (file.known_ids is None or has_companion) else None


def read(file: File) -> Source:
    labelled, attribute_file, names_file = parse_lines(file), file.beside(ATTRIBUTE_FILE), file.beside(NAMES_FILE)
    ids, names = _read_names(names_file) if names_file else (None, None)
    if not file.with_attributes or names == []:
        return Source(labelled, None if ids is None else bare_nodes(ids, np.zeros((len(ids), 0), bool), ()), 0)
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
    return Source(labelled, bare_nodes(ids, matrix, names), 0)


def read_matrix(file: File) -> Bool[np.ndarray, "num_nodes num_attributes"]:
    """A headerless matrix, in which a value above 0 counts as 1."""
    path, notes = file.path, file.notes
    if file.text and (matrix := _parse_plain_matrix(file.text)) is not None:
        check_attribute_shape(len(matrix), matrix.shape[1], str(path))
        return matrix
    rows = file.rows
    rows = skip_title(rows, next((i for i, row in enumerate(rows.cells[:6]) if _has_values(row)), 0), notes)
    if not rows.cells:
        raise InputError(f"{path}: is empty; give one row of 0 and 1 per node")
    width = max(index for row in rows.cells[:1] for index, cell in enumerate(row) if cell) + 1
    width = max(width, len(rows.cells[0])) if any(any(row[width:]) for row in rows.cells) else width
    check_attribute_shape(len(rows.cells), width, str(path))
    value = {cell: _value(cell) for cell in set().union(*rows.cells)}
    for row, line in zip(rows.cells, rows.lines, strict=True):
        if len(row) < width or any(row[width:]):
            raise InputError(f"{path}, line {line}: {len(row)} values where the first row has {width}; make them equal")
        if None in value.values() and (odd := [cell for cell in row if value[cell] is None]):
            raise InputError(f"{path}, line {line}: {excerpt(odd[0])} is not a number; give 0 or 1")
    numbers = np.array([list(map(value.__getitem__, row[:width])) for row in rows.cells], np.float32)
    if missing := int(np.isnan(numbers).sum()):
        notes.append(f"{path.name}: {missing} missing values count as 0")
    if converted := int(((numbers != 0) & (numbers != 1)).sum()) - missing:
        notes.append(f"{path.name}: {converted} values are neither 0 nor 1; those above 0 count as 1")
    return numbers > 0


def check_replaceable(folder: Path) -> None:
    """A dataset that we did not write is somebody's input."""
    has_data = any(plain_or_gzipped(folder / name) for name in (EDGE_FILE, ATTRIBUTE_FILE))
    if (has_data or (folder / BY_ID_FILE).exists()) and not (folder / NAMES_FILE).is_file():
        raise InputError(f"{folder}: holds a dataset that would be overwritten; choose another --out")


def write_authors(folder: Path, nodes: Hypergraph, chunks: Iterable[Edges]) -> None:
    folder.mkdir()
    with contextlib.ExitStack() as stack:
        spellings: dict[str, Sequence[NodeId]] = {EDGE_FILE: range(nodes.num_nodes)}
        if any(name != node for node, name in enumerate(nodes.node_ids)) and not unwritable_ids(nodes.node_ids):
            spellings[BY_ID_FILE] = nodes.node_ids
        files = {name: stack.enter_context(open_text(folder / name)) for name in spellings}
        formatters = {name: line_formatter(ids) for name, ids in spellings.items()}
        for chunk in chunks:
            for name, file in files.items():
                file.write(formatters[name](chunk))
    letters = np.full((nodes.num_nodes, 2 * nodes.num_attributes), ord(","), np.uint8)
    letters[:, ::2], letters[:, -1:] = nodes.attributes + np.uint8(ord("0")), ord("\n")
    letters.tofile(folder / ATTRIBUTE_FILE)
    names = {"node_ids": list(nodes.node_ids), "attribute_names": nodes.attribute_names}
    (folder / NAMES_FILE).write_text(json.dumps(names) + "\n", encoding="ascii")


def _has_values(row: list[str]) -> bool:
    """A title must not be taken for a faulty first row, or the reverse: that would shift every node."""
    return any(_value(cell) in (0, 1) for cell in row) or _value(row[0]) is not None


def _value(cell: str) -> float | None:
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


def _read_names(file: File) -> tuple[Sequence[NodeId], Sequence[str]]:
    content = load_json(file.text, file.path)
    ids, names = (content.get(key) if isinstance(content, dict) else None for key in ("node_ids", "attribute_names"))
    is_valid = isinstance(ids, list) and all(type(name) in (int, str) for name in ids) and len(set(ids)) == len(ids)
    if not (is_valid and isinstance(ids, list) and isinstance(names, list) and all(type(n) is str for n in names)):
        raise InputError(f"{file.path}: needs the lists node_ids (distinct) and attribute_names; correct or remove it")
    return ids, names
