"""An incidence matrix, dense or in Matrix Market's form. No file says which way round it is, so ``--rows`` does."""

import io

import numpy as np

from noah_jax.data.hypergraph import NodeId
from noah_jax.data.ragged import Edges
from noah_jax.errors import InputError, excerpt
from noah_jax.io.assemble import Source, counted_nodes
from noah_jax.io.columns.table import Table
from noah_jax.io.columns.values import is_missing, parse_flag, parse_number, refuse_sheet_errors
from noah_jax.io.decoding.file import File
from noah_jax.io.decoding.rows import HEAD_ROWS
from noah_jax.io.labels import LabelledEdges, ids_of_cells, whole_number
from noah_jax.io.recognition.claims import CERTAIN, Claim, Sureness

_WHICH_WAY = "say whether its rows are nodes or hyperedges with --rows=nodes or --rows=edges"
# A matrix of counts has zeros before its rows' last entries in over this share of its cells. Lines of members have few.
_INNER_ZEROS = 0.2
_MARKS = ("x", "X", "✓", "✔")


def claim(file: File) -> Claim | None:
    if file.options.rows:
        return CERTAIN
    if _is_matrix_market(file):
        return Claim(Sureness.CERTAIN, f"is a Matrix Market file; {_WHICH_WAY}")
    head = _below_title(file.head)
    if len(head) < 2 or len(head[-1]) < 2 or len(set(map(len, head[1:]))) > 1:
        return None
    has_header, has_names = _margins(head)
    body = [row[has_names:] for row in head[has_header:]]
    entries = {cell: _entry(cell) for cell in set().union(*body)}
    if None in entries.values() or len(body[0]) < 2 or not any(entries.values()):
        return None
    is_binary = set(entries.values()) <= {0, 1}
    # Zeros that only end rows are padding, and members do not repeat.
    repeats = any(len(filled) > len(set(filled)) for filled in (list(filter(None, row)) for row in body))
    inner_zeros = sum(entries[cell] == 0 and bool(cell) for row in body for cell in row[: _last_entry(row, entries)])
    is_sparse = repeats and inner_zeros > max(len(body), _INNER_ZEROS * len(body) * len(body[0]))
    if not (is_binary and (repeats or (has_header and has_names))) and not is_sparse:
        return None
    return Claim(
        Sureness.SUSPECTED, f"its cells look like {'a 0/1' if is_binary else 'an'} incidence matrix; {_WHICH_WAY}"
    )


def read(file: File) -> Source:
    if not file.options.rows:
        raise InputError(f"{file.path}: {'is a Matrix Market file; ' * _is_matrix_market(file)}{_WHICH_WAY}")
    indices, values, shape, names = _read_matrix_market(file) if _is_matrix_market(file) else _read_dense(file)
    if (values != 1).any():
        file.note("ignored the weights; every entry that is not 0 is a membership")
    order = 1 if file.options.rows == "nodes" else -1
    (nodes, owners), (num_nodes, num_edges), (ids, edge_names) = indices[::order], shape[::order], names[::order]
    filled, owners = np.unique(owners, return_inverse=True)
    used, members = np.unique(nodes, return_inverse=True)
    if len(filled) == 0:
        raise InputError(f"{file.path}: the matrix has only zeros; give at least one membership")
    if len(filled) < num_edges:
        file.notes.append(f"dropped {num_edges - len(filled)} hyperedges without members")
    labelled = LabelledEdges(str(file.path), Edges.from_pairs(owners, members.astype(np.int32), len(filled)), [])
    labelled = labelled._replace(names=edge_names and [edge_names[edge] for edge in filled])
    if ids is None:
        base = int(_is_matrix_market(file)) if file.options.index_base is None else file.options.index_base
        return counted_nodes(labelled._replace(labels=(used + base).tolist()), num_nodes, base)
    if len(set(ids)) < len(ids) or "" in ids:
        raise InputError(f"{file.path}: a node's name is empty or stands twice; give each node one name of its own")
    return Source(labelled._replace(labels=[ids[node] for node in used]), Table(str(file.path), {}, len(ids), ids))


Matrix = tuple[tuple[np.ndarray, ...], np.ndarray, tuple[int, ...], list[list[NodeId] | None]]


def _is_matrix_market(file: File) -> bool:
    return file.text[:200].lstrip().lower().startswith("%%matrixmarket")


def _read_matrix_market(file: File) -> Matrix:
    from scipy import io as scipy_io
    from scipy import sparse

    content = file.text.strip().encode() + b"\n"
    try:
        num_rows, num_columns, num_entries = scipy_io.mminfo(io.BytesIO(content))[:3]
        if num_entries > len(content) or max(num_rows, num_columns) >= 2**31:
            raise ValueError("it states more entries than it holds")
        matrix = sparse.coo_array(scipy_io.mmread(io.BytesIO(content)))
    except (ValueError, OverflowError) as error:
        raise InputError(f"{file.path}: is not valid Matrix Market ({error}); get the file again") from None
    matrix.eliminate_zeros()
    return (matrix.row, matrix.col), matrix.data, matrix.shape, [None, None]


def _read_dense(file: File) -> Matrix:
    cells = _below_title(file.rows.cells)
    lines = file.rows.lines[len(file.rows.cells) - len(cells) :]
    if len(cells) < len(file.rows.cells):
        file.note(f"skipped the title {excerpt(file.rows.cells[0][0])}")
    if not cells:
        raise InputError(f"{file.path}: is empty; give a matrix of 0 and 1")
    has_header, has_names = _margins(cells, file.options.header or file.rows.has_header or file.options.header)
    width = len(cells[-1]) - has_names
    entries = {cell: _entry(cell) for row in cells[has_header:] for cell in set(row[has_names:])}
    refuse_sheet_errors((cell for cell in entries if not is_missing(cell)), file.path)
    matrix = np.zeros((len(cells) - has_header, width), np.float32)
    for index, (row, line) in enumerate(zip(cells[has_header:], lines[has_header:], strict=True)):
        values = [entries[cell] for cell in row[has_names:]]
        if len(values) != width:
            raise InputError(
                f"{file.path}, line {line}: {len(values)} entries where the last row has {width}; make them equal"
            )
        if None in values:
            raise InputError(
                f"{file.path}, line {line}: {excerpt(row[has_names + values.index(None)])} is not a number; give 0 or 1"
            )
        matrix[index] = values
    if has_header and len(cells[0]) not in (width, width + has_names):
        raise InputError(f"{file.path}, line {lines[0]}: {len(cells[0])} names above {width} columns; make them equal")
    row_names = ids_of_cells([row[0] for row in cells[has_header:]], file.notes) if has_names else None
    column_names = ids_of_cells(cells[0][len(cells[0]) - width :], file.notes) if has_header else None
    return np.nonzero(matrix), matrix[matrix != 0], matrix.shape, [row_names, column_names]


def _entry(cell: str) -> float | None:
    if is_missing(cell) or cell in _MARKS:
        return float(cell in _MARKS)
    flag = parse_flag(cell)
    return parse_number(cell) if flag is None else float(flag)


def _last_entry(row: list[str], entries: dict[str, float | None]) -> int:
    return max((index for index, cell in enumerate(row) if entries[cell]), default=0)


def _below_title(cells: list[list[str]]) -> list[list[str]]:
    is_title = len(cells) > 2 and sum(map(bool, cells[0])) == 1 and _entry(cells[0][0]) is None and len(cells[1]) > 2
    return cells[is_title:]


def _margins(cells: list[list[str]], has_header: bool | None = None) -> tuple[bool, bool]:
    """Whether the first row, and the first column, hold names: words, or numbers that never repeat."""

    def are_names(margin: list[str]) -> bool:
        are_numbers = all(whole_number(cell) is not None for cell in margin)
        is_distinct = len(set(margin)) == len(margin) > 2 and "" not in margin
        return (are_numbers and is_distinct) or any(_entry(cell) is None for cell in margin)

    below = [row[0] for row in cells[1:HEAD_ROWS]]
    has_corner = cells[0][0] == "" and all(cells[0][1:]) and all(below) and len(set(below)) == len(below)
    if has_header is None:
        has_header = has_corner or are_names(cells[0][1:] if are_names(below) else cells[0])
    return has_header, has_corner or are_names(below if has_header else [cells[0][0], *below])
