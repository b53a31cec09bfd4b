"""Rows to named columns: finds the header, and the column that holds the node ids."""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from noah_jax.base.errors import InputError, excerpt
from noah_jax.data.hypergraph import NodeId, default_attribute_names
from noah_jax.io.labels import parse_id
from noah_jax.io.rows import Rows, skip_title
from noah_jax.io.values import Cell, parse_flag, parse_number

_HEADER_SEARCH_ROWS = 20


class Table(NamedTuple):
    """One row per node. Without ids, the rows are the nodes in order."""

    place: str
    columns: dict[str, Sequence[Cell]]
    num_rows: int
    ids: Sequence[NodeId] | None = None
    decimal_comma: bool = False
    all_categorical: bool = False


def find_header(rows: Rows, *roles: Collection[str]) -> int | None:
    """The first row that has one of the names of each role, in any letter case."""
    for index, row in enumerate(rows.cells[:_HEADER_SEARCH_ROWS]):
        names = {cell.casefold() for cell in row}
        if all(any(name.casefold() in names for name in role) for role in roles):
            return index
    return None


def find_column(names: Collection[str], candidates: Collection[str], place: object, flag: str) -> str | None:
    """The one column that goes by any of the candidate names."""
    folded = {candidate.casefold() for candidate in candidates}
    found = [name for name in names if name.casefold() in folded]
    if len(candidates) == 1 and (exact := [name for name in found if name in candidates]):
        return exact[0]
    if len(found) > 1:
        raise InputError(f"{place}: both {excerpt(found[0])} and {excerpt(found[1])} fit; choose with --{flag}")
    return found[0] if found else None


def to_columns(rows: Rows, notes: list[str]) -> tuple[dict[str, Sequence[Cell]], list[int]]:
    """The columns under the first row, and the line of each of their rows."""
    header = rows.cells[0]
    named = max(index for index, name in enumerate(header) if name) + 1
    body, lines = [], []
    for row, line in zip(rows.cells[1:], rows.lines[1:], strict=True):
        if len(row) < named or any(row[len(header) :]):
            raise InputError(
                f"{rows.path}, line {line}: {len(row)} cells under a header of {len(header)}; "
                "give every row one cell per column"
            )
        if row == header:
            notes.append(f"{rows.path.name}: skipped the repeated header at line {line}")
            continue
        body.append(row + [""] * (len(header) - len(row)))
        lines.append(line)
    columns: dict[str, Sequence[Cell]] = {}
    for index, name in enumerate(header):
        cells = [row[index] for row in body]
        if name in columns:
            raise InputError(f"{rows.path}, line {rows.lines[0]}: two columns are named {excerpt(name)}; rename one")
        if name or any(cells):
            columns[name or f"column_{index + 1}"] = cells
    return columns, lines


def node_table(rows: Rows, id_column: str | None, notes: list[str]) -> Table:
    """An attribute table, keyed by its id column if it has one."""
    if not rows.cells:
        raise InputError(f"{rows.path}: is empty; give a header and one row per node")
    id_names = [id_column] if id_column else ["node", "id"]
    start = find_header(rows, id_names)
    if start is None and id_column is None and rows.delimiter == " " and _is_one_column(rows):
        rows = rows._replace(cells=[[" ".join(row)] for row in rows.cells])
    rows = skip_title(rows, _first_full_row(rows) if start is None else start, notes)
    if start is None and all(_is_value(cell) for cell in rows.cells[0]):
        names = list(default_attribute_names(len(rows.cells[0])))
        rows = rows._replace(cells=[names, *rows.cells], lines=[0, *rows.lines])
    if len(rows.cells) > 2 and rows.cells[-1][0].casefold() in ("total", "totals") and start is not None:
        notes.append(f"{rows.path.name}: skipped the total at line {rows.lines[-1]}")
        rows = rows._replace(cells=rows.cells[:-1], lines=rows.lines[:-1])
    columns, lines = to_columns(rows, notes)
    if not lines:
        raise InputError(f"{rows.path}: has a header but no rows; give one row per node")
    table = Table(str(rows.path), columns, len(lines), decimal_comma=rows.delimiter == ";")
    key = find_column(columns, id_names, rows.path, "id_column")
    if key is None and id_column:
        raise InputError(f"{rows.path}: has no column {excerpt(id_column)}; check --id_column")
    return table if key is None else _keyed(table, key, lines, notes)


def _keyed(table: Table, key: str, lines: list[int], notes: list[str]) -> Table:
    columns = {name: cells for name, cells in table.columns.items() if name != key}
    first_row: dict[NodeId, int] = {}
    for row, cell in enumerate(table.columns[key]):
        if not cell:
            raise InputError(f"{table.place}, line {lines[row]}: the {key} cell is empty; give the node's id")
        first = first_row.setdefault(parse_id(str(cell)), row)
        if first != row and any(cells[first] != cells[row] for cells in columns.values()):
            raise InputError(
                f"{table.place}, line {lines[row]}: node {excerpt(cell)} has other values at line "
                f"{lines[first]}; keep one row per node"
            )
    if len(first_row) < table.num_rows:
        notes.append(f"{table.place}: merged {table.num_rows - len(first_row)} rows that repeat another")
        columns = {name: [cells[row] for row in first_row.values()] for name, cells in columns.items()}
    return table._replace(columns=columns, num_rows=len(first_row), ids=list(first_row))


def _is_value(cell: str) -> bool:
    return parse_number(cell) is not None or (len(cell) > 1 and parse_flag(cell) is not None)


def _is_one_column(rows: Rows) -> bool:
    """With no delimiter in sight, spaces under a one-word header belong to the values."""
    return len(rows.cells[0]) == 1 and not all(map(_is_value, rows.cells[-1]))


def _first_full_row(rows: Rows) -> int:
    """A title has another width than the table below it, or only one filled cell."""
    width = Counter(map(len, rows.cells[:1000])).most_common(1)[0][0]
    for index, row in enumerate(rows.cells[:_HEADER_SEARCH_ROWS]):
        filled = sum(map(bool, row))
        is_title = filled == 1 and bool(row[0]) and width > 1 and not _is_value(row[0])
        if not is_title and (len(row) == width or rows.delimiter != " "):
            return index
    return 0
