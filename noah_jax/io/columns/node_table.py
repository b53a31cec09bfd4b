"""An attribute table: whether it has a header, and which column says what node a row is about."""

from collections import Counter
from collections.abc import Collection, Sequence

from noah_jax.data.hypergraph import NodeId, default_attribute_names
from noah_jax.errors import InputError, excerpt
from noah_jax.io.columns.table import (
    HEADER_SEARCH_ROWS,
    Table,
    find_column,
    find_header,
    has_word_above_numbers,
    is_unnamed,
    is_value,
    to_columns,
)
from noah_jax.io.columns.values import Code, refuse_sheet_errors
from noah_jax.io.decoding.rows import HEAD_ROWS, Rows, skip_title
from noah_jax.io.labels import composed, ids_of_cells, whole_number

# A few repeated rows would not stop a column from being the key.
_DISTINCT_SHARE = 0.9
# A column that holds this share of the hyperedges' ids is likely their key, even if the table lacks many nodes.
_HELD_SHARE = 0.5


def node_table(rows: Rows, id_column: str | None, notes: list[str], labels: Collection[NodeId] = ()) -> Table:
    """Keyed by its id column, if that is known. ``id_column`` is a name, or a number from 1.

    ``labels`` are the ids in the hyperedges, which can show that the first row is a node's.
    """
    if not rows.cells:
        raise InputError(f"{rows.path}: is empty; give a header and one row per node")
    number = int(id_column) if id_column and id_column.isdecimal() and int(id_column) else None
    id_names = [id_column] if id_column and not number else ["node", "id"]
    start = find_header(rows.cells, id_names)
    if start is None and id_column is None and rows.delimiter == " " and _is_one_column(rows):
        rows = rows._replace(cells=[[" ".join(row)] for row in rows.cells])
    rows = skip_title(rows, _first_full_row(rows) if start is None else start, notes)
    has_header = start is not None or rows.has_header or not _first_row_is_data(rows.cells, set(map(str, labels)))
    if not has_header:
        names = list(default_attribute_names(len(rows.cells[0])))
        rows = rows._replace(cells=[names, *rows.cells], lines=[0, *rows.lines])
    if len(rows.cells) > 2 and rows.cells[-1][0].casefold() in ("total", "totals") and start is not None:
        notes.append(f"{rows.path.name}: skipped the total at line {rows.lines[-1]}")
        rows = rows._replace(cells=rows.cells[:-1], lines=rows.lines[:-1])
    columns, lines = to_columns(rows, notes)
    if not lines:
        raise InputError(f"{rows.path}: has a header but no rows; give one row per node")
    if not has_header and not all(map(is_value, rows.cells[1])):
        notes.append(f"{rows.path.name}: has no header, so its columns are named attribute_0 and so on")
    table = Table(
        str(rows.path),
        columns,
        len(lines),
        decimal_comma=rows.delimiter == ";",
        lines=lines,
        has_header=has_header,
        delimiter=rows.delimiter,
    )
    if number:
        key = id_column if id_column in columns else next(iter(list(columns)[number - 1 :]), None)
    else:
        key = find_column(columns, id_names, rows.path, "id_column")
    if key is None and id_column:
        raise InputError(f"{rows.path}: has no column {excerpt(id_column)}; check --id_column")
    return table if key is None else _keyed(_without_index(table, notes, key), key, labels, notes)


def key_named_alike(rows: Rows, member_columns: Sequence[str], labels: Sequence[NodeId]) -> str | None:
    """The column that is named as the members' is, unless a ``node`` or ``id`` column holds more of them."""
    start = find_header(rows.cells, member_columns)
    if start is None:
        return None
    header, body = rows.cells[start], rows.cells[start + 1 :]
    names, wanted = [name.casefold() for name in (*member_columns, "node", "id")], set(map(_as_id, labels))

    def members_held(name: str) -> int:
        place = header.index(name)
        # R writes no cell above its row names, so its rows are one longer than its header.
        cells = (row[place + 1 if len(row) == len(header) + 1 else place] for row in body if row[place:])
        return len(wanted.intersection(map(_as_id, cells)))

    candidates = sorted((name for name in header if name.casefold() in names), key=lambda n: names.index(n.casefold()))
    return max(candidates, key=members_held)


def find_ids(table: Table, labels: Sequence[NodeId], by_position: bool, notes: list[str]) -> Table:
    """For a table without a named id column. Its rows stay joined by position only if no column could hold ids."""
    wanted = {_as_id(label) for label in labels}
    shares = {}
    for name, cells in {} if by_position else table.columns.items():
        distinct = set(cells)
        # Two distinct values may be a flag's, unless the column has no name.
        if len(distinct) >= _DISTINCT_SHARE * table.num_rows and len(distinct) > (1 if is_unnamed(name) else 2):
            share = len(wanted.intersection(map(_as_id, distinct))) / max(len(wanted), 1)
            if (share >= _HELD_SHARE and len(wanted) > 2) or share == 1 or (is_unnamed(name) and not _is_count(cells)):
                shares[name] = share
    named = [name for name in shares if not is_unnamed(name)]
    if shares and not named and (index := next(iter(shares))) and shares[index] == 1:
        notes.append(f"{table.place}: took its unnamed first column for the node ids")
        return _keyed(table, index, labels, notes)
    if suspects := named or [name for name in shares if not _is_count(table.columns[name])]:
        name = max(suspects, key=shares.__getitem__)
        number, by_name = list(table.columns).index(name) + 1, table.has_header and not is_unnamed(name)
        headerless = f"is split by {excerpt(table.delimiter)} and has no header (its first row is data), and "
        shown = f"the column {excerpt(name)}" if by_name else f"{'the unnamed ' * table.has_header}column {number}"
        raise InputError(
            f"{table.place}: {'' if table.has_header else headerless}{shown} may "
            f"hold the node ids; say so with --id_column={name if by_name and name.isidentifier() else number}, "
            "or match rows by position with --index_base"
        )
    return _without_index(table, notes)


def _as_id(cell: object) -> NodeId:
    number = whole_number(str(cell))
    return composed(str(cell)) if number is None else number


def _is_count(cells: Sequence[object]) -> bool:
    return any(all(cell == str(row) for row, cell in enumerate(cells, base)) for base in (0, 1))


def _without_index(table: Table, notes: list[str], key: str | None = None) -> Table:
    """A data frame's row numbers are no attribute."""

    def is_index(name: str, cells: Sequence[object]) -> bool:
        if is_unnamed(name):  # frames that were joined repeat their numbers
            return all(str(cell).isdecimal() for cell in cells) and 2 * len(set(cells)) >= len(cells)
        return name in ("index", "level_0") and _is_count(cells)

    index = [name for name, cells in table.columns.items() if name != key and is_index(name, cells)]
    if index:
        notes.append(f"{table.place}: left out its column of row numbers")
    return table._replace(columns={name: cells for name, cells in table.columns.items() if name not in index})


def _keyed(table: Table, key: str, labels: Collection[NodeId], notes: list[str]) -> Table:
    columns, lines = {name: cells for name, cells in table.columns.items() if name != key}, table.lines
    keys = [cell if isinstance(cell, str) else str(cell) for cell in table.columns[key]]
    refuse_sheet_errors(keys, table.place)
    if all(isinstance(cell, Code) and cell.isdigit() for cell in keys):  # the hyperedges may have it without zeros
        known = set(map(str, labels))
        keys = max(keys, [str(int(cell)) for cell in keys], key=lambda cells: len(known.intersection(cells)))
    first_row: dict[NodeId, int] = {}
    ids = ids_of_cells(keys, notes)
    for row, name in enumerate(ids):
        if name == "":
            raise InputError(f"{table.place}, line {lines[row]}: the {key} cell is empty; give the node's id")
        first = first_row.setdefault(composed(name), row)
        if first != row and any(cells[first] != cells[row] for cells in columns.values()):
            raise InputError(
                f"{table.place}, line {lines[row]}: node {excerpt(keys[row])} has other values at line "
                f"{lines[first]}; keep one row per node"
            )
    if len(first_row) < table.num_rows:
        notes.append(f"{table.place}: merged {table.num_rows - len(first_row)} rows that repeat another")
        columns = {name: [cells[row] for row in first_row.values()] for name, cells in columns.items()}
    return table._replace(columns=columns, num_rows=len(first_row), ids=[ids[row] for row in first_row.values()])


def _first_row_is_data(cells: list[list[str]], labels: set[str]) -> bool:
    first, body = cells[0], cells[1:HEAD_ROWS]
    if has_word_above_numbers(cells) or (is_unnamed(first[0]) and all(row[0] for row in body)):
        return False
    if all(map(is_value, first)) or first[0] in labels:
        return True
    numbers = [whole_number(cell) for cell in first[1:]]
    if len(numbers) > 1 and numbers[0] is not None and numbers == list(range(numbers[0], numbers[0] + len(numbers))):
        return False  # numbered features, or years
    return any(name and (is_value(name) or name in below) for name, *below in zip(first, *body, strict=False))


def _is_one_column(rows: Rows) -> bool:
    """With no delimiter in sight, spaces under a one-word header belong to the values."""
    return len(rows.cells[0]) == 1 and not all(map(is_value, rows.cells[-1]))


def _first_full_row(rows: Rows) -> int:
    """A title has another width than the table below it, or only one filled cell."""
    width = Counter(map(len, rows.cells[:HEAD_ROWS])).most_common(1)[0][0]
    for index, row in enumerate(rows.cells[:HEADER_SEARCH_ROWS]):
        filled = sum(map(bool, row))
        is_title = filled == 1 and bool(row[0]) and width > 1 and not is_value(row[0])
        if not is_title and (len(row) == width or rows.delimiter != " "):
            return index
    return 0
