"""An incidence matrix, dense or in Matrix Market's form. No file says which way round it is, so ``--rows`` does."""

import io
import itertools
import shlex
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from noah_jax.data.columns import Cell
from noah_jax.data.hypergraph import NodeId
from noah_jax.data.ragged import Edges
from noah_jax.errors import InputError, excerpt, listing
from noah_jax.io.assemble import Source, counted_nodes
from noah_jax.io.columns.table import HEAD_ROWS, Table
from noah_jax.io.columns.values import is_missing, parse_flag, parse_number, refuse_sheet_errors
from noah_jax.io.file import File
from noah_jax.io.formats.claims import CERTAIN, Claim
from noah_jax.io.formats.table import places_named
from noah_jax.io.labels import LabelledEdges, ids_of_cells, whole_number
from noah_jax.io.marks import ROLES, TIME, TIME_NAMES, WEIGHT, cells_in, flag_of, in_one_cell, with_cells
from noah_jax.io.rows import Rows

_WHICH_WAY = "say whether its rows are nodes or hyperedges with --rows=nodes or --rows=edges"
# A matrix of counts has zeros before its rows' last entries in over this share of its cells. Lines of members have few.
_INNER_ZEROS = 0.2
# A column with more words than this share is no column of the matrix with a few mistakes.
_MISTYPED_SHARE = 0.1
_MARKS = ("x", "X", "✓", "✔")


def claim(file: File) -> Claim | None:
    if file.options.rows:
        return CERTAIN
    if _is_matrix_market(file):
        return Claim(f"is a Matrix Market file; {_WHICH_WAY}", is_certain=True)
    head = _below_title(file.head)
    if len(head) < 2 or len(head[-1]) < 2 or len(set(map(len, head[1:]))) > 1:
        return None
    has_header, has_names = _margins(head)
    body = [row[has_names:] for row in head[has_header:]]
    entries = {cell: _entry(cell) for cell in set().union(*body)}
    are_binary = [{entries[cell] for cell in column} == {0, 1} for column in zip(*body, strict=False)]
    is_keyed = has_header and has_names and len({row[0] for row in head}) == len(head)
    if is_keyed and 2 * sum(are_binary) > len(are_binary) > sum(are_binary) > 1:
        return Claim(f"most of its columns look like a 0/1 incidence matrix; {_WHICH_WAY}")
    if None in entries.values() or len(body[0]) < 2 or not any(entries.values()):
        return None
    is_binary = set(entries.values()) <= {0, 1}
    # Zeros that only end rows are padding, and members do not repeat.
    repeats = any(len(filled) > len(set(filled)) for filled in (list(filter(None, row)) for row in body))
    inner_zeros = sum(entries[cell] == 0 and bool(cell) for row in body for cell in row[: _last_entry(row, entries)])
    is_sparse = repeats and inner_zeros > max(len(body), _INNER_ZEROS * len(body) * len(body[0]))
    if not (is_binary and (repeats or (has_header and has_names))) and not is_sparse:
        return None
    return Claim(f"its cells look like {'a 0/1' if is_binary else 'an'} incidence matrix; {_WHICH_WAY}")


def read(file: File) -> Source:
    if not file.options.rows:
        raise InputError(f"{file.path}: {'is a Matrix Market file; ' * _is_matrix_market(file)}{_WHICH_WAY}")
    flag = "edge_column" if file.options.rows == "edges" else "node_column"
    for other in ("edge_column", "node_column", *(f"{role}_column" for role in ROLES if flag == "node_column")):
        if getattr(file.options, other) and (other != flag or _is_matrix_market(file)):
            raise InputError(f"{file.path}: its rows are {file.options.rows}, and it has no --{other}; drop that")
    indices, values, shape, names, attributes, marks = (
        _read_matrix_market(file) if _is_matrix_market(file) else _read_dense(file, flag)
    )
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
    for role, rows in marks.items():
        cells = cells_in(file, rows.cells.take(filled), rows.lines[filled])
        labelled = with_cells(labelled, role, cells, file.options, file.notes)
    if ids is None:
        base = int(_is_matrix_market(file)) if file.options.index_base is None else file.options.index_base
        source = counted_nodes(labelled._replace(labels=(used + base).tolist()), num_nodes, base)
        return source._replace(nodes=Table(str(file.path), attributes, num_nodes, range(base, base + num_nodes)))
    if len(set(ids)) < len(ids) or "" in ids:
        raise InputError(f"{file.path}: a node's name is empty or stands twice; give each node one name of its own")
    table = Table(str(file.path), attributes, len(ids), ids, file.decimal_mark)
    return Source(labelled._replace(labels=[ids[node] for node in used]), table)


class Matrix(NamedTuple):
    indices: tuple[Int[np.ndarray, " num_entries"], ...]
    values: Float[np.ndarray, " num_entries"]
    shape: tuple[int, ...]
    names: list[list[NodeId] | None]  # of the rows and of the columns
    attributes: dict[str, Sequence[Cell]]
    marks: dict[str, Rows]  # by role, one cell for each row


def _is_matrix_market(file: File) -> bool:
    return file.opening[:200].lstrip().lower().startswith("%%matrixmarket")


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
    return Matrix((matrix.row, matrix.col), matrix.data, matrix.shape, [None, None], {}, {})


def _read_dense(file: File, flag: str) -> Matrix:
    """``flag`` names the column that has the rows' names."""
    rows = file.rows.keep_rows(file.rows.lines >= file.skip_title(len(file.head) - len(_below_title(file.head))))
    if not (cells := rows.to_lists()):
        raise InputError(f"{file.path}: is empty; give a matrix of 0 and 1")
    header = [""] * (len(cells[-1]) == len(cells[0]) + 1) + cells[0]  # R writes no name above its rows' names
    of_names, of_marks = places_named(file, header, flag), _places_of_marks(file, header, cells)
    if aside := {*of_names, *itertools.chain(*of_marks.values())}:
        cells = [
            [" ".join(row[at] for at in of_names if at < len(row))] * bool(of_names)
            + [cell for at, cell in enumerate(row) if at not in aside]
            for row in (header, *cells[1:])
        ]
    has_header, has_names = _margins(cells, file.is_table or file.options.header)
    has_names = has_names or bool(of_names)
    below = rows.keep_rows(rows.lines >= rows.lines[0] + has_header)
    marks = {
        role: Rows.from_columns([in_one_cell(list(map(below.column, own)))], below.lines)
        for role, own in of_marks.items()
    }
    body, lines, width = cells[has_header:], below.lines, len(cells[-1]) - has_names
    for row in [at for at, own in enumerate(body) if len(own) != width + has_names][:1]:
        raise InputError(
            f"{file.path}, line {lines[row]}: {len(body[row]) - has_names} entries where the last row has {width}; "
            "make them equal"
        )
    if has_header and len(cells[0]) not in (width, width + has_names):
        raise InputError(
            f"{file.path}, line {rows.lines[0]}: {len(cells[0])} names above {width} columns; make them equal"
        )
    names, columns = cells[0][len(cells[0]) - width :], list(zip(*body, strict=True))[has_names:]
    entries = {cell: _entry(cell) for cell in set().union(*columns)}
    refuse_sheet_errors((cell for cell in entries if not is_missing(cell)), file.path)
    others = _attribute_columns(file, names, columns, entries) if has_header else []
    kept = [place for place in range(len(columns)) if place not in others]
    matrix = np.zeros((len(body), len(kept)), np.float32)
    for at, column in enumerate(map(columns.__getitem__, kept)):
        if None in (values := list(map(entries.__getitem__, column))):
            row = values.index(None)
            raise InputError(f"{file.path}, line {lines[row]}: {excerpt(column[row])} is not a number; give 0 or 1")
        matrix[:, at] = values
    attributes: dict[str, Sequence[Cell]] = {names[place]: columns[place] for place in others}
    are_used = file.options.rows == "nodes" and file.with_attributes
    if attributes:
        shown = listing(list(map(excerpt, attributes)))
        file.note(f"took {shown} for attributes and not for hyperedges" if are_used else f"ignored the columns {shown}")
    row_names = ids_of_cells([row[0] for row in body], file.notes) if has_names else None
    column_names = ids_of_cells([names[place] for place in kept], file.notes) if has_header else None
    margins = [row_names, column_names]
    return Matrix(np.nonzero(matrix), matrix[matrix != 0], matrix.shape, margins, attributes if are_used else {}, marks)


def _places_of_marks(file: File, header: list[str], cells: list[list[str]]) -> dict[str, list[int]]:
    """Rows that are hyperedges can have them. A column of 0 and 1 is a node, even one that is named "time"."""
    found = {}
    for role, usual in ((TIME, TIME_NAMES), (WEIGHT, [WEIGHT])) if file.options.rows == "edges" else ():
        places = places_named(file, header, f"{role}_column", usual)
        entries = {_entry(row[at]) for row in cells[1:HEAD_ROWS] for at in places if at < len(row)}
        if places and (flag_of(role, file.options) or not entries <= {0, 1}):
            found[role] = places
    return found


def _attribute_columns(
    file: File, names: list[str], columns: list[tuple[str, ...]], entries: dict[str, float | None]
) -> list[int]:
    """Those that --columns names, those of words, and beside 0/1 columns those of numbers that are never 0."""
    named = {name.casefold() for name in file.options.columns or ()}
    has_zeros = any(value == 0 and not is_missing(cell) for cell, value in entries.items())
    found, numbers, counts, num_binary = list[int](), list[int](), list[int](), 0
    for place, column in enumerate(columns):
        values = [entries[cell] for cell in column if not (has_zeros and is_missing(cell))]
        if names[place].casefold() in named or values.count(None) > max(_MISTYPED_SHARE * len(values), 1):
            found.append(place)
        elif set(values) <= {0, 1, None}:
            num_binary += 1
        else:
            (counts if 0 in values else numbers).append(place)
    if len(counts) >= num_binary:  # a matrix of weights
        return found
    if counts and file.options.columns is None:
        flag = shlex.quote(",".join(names[place] for place in sorted(found + numbers + counts)))
        raise InputError(
            f"{file.path}: {excerpt(names[counts[0]])} has more than 0 and 1, so it may be an attribute or hold "
            f"weights; name the attributes with --columns={flag}, or say with --columns= that there are none"
        )
    return sorted(found + numbers)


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
