"""An attribute table: whether it has a header, and which column says what node a row is about."""

import array
import dataclasses
import re
from collections import Counter
from collections.abc import Callable, Collection, MutableSequence, Sequence

import numpy as np

from noah_jax.data.columns import Cell
from noah_jax.data.hypergraph import NodeId, default_attribute_names
from noah_jax.errors import InputError, excerpt
from noah_jax.io.columns.table import (
    HEADER_SEARCH_ROWS,
    INDEX_NAMES,
    Table,
    find_column,
    has_word_above_numbers,
    is_unnamed,
    is_value,
)
from noah_jax.io.columns.values import Code, refuse_sheet_errors
from noah_jax.io.file import File
from noah_jax.io.folder import list_parts
from noah_jax.io.labels import composed, ids_of_cells, parse_id, whole_number
from noah_jax.io.rows import as_list, header_of, under_header
from noah_jax.io.writing.replacing import COPIES, record_of

# A few repeated rows would not stop a column from being the key.
_DISTINCT_SHARE = 0.9
# A column that holds this share of the hyperedges' ids is likely their key, even if the table lacks many nodes.
_HELD_SHARE = 0.5


def node_table(file: File, id_column: str | None, notes: list[str], labels: Collection[NodeId] = ()) -> Table:
    """Keyed by its id column, if that is known. ``id_column`` is a name, or a number from 1.

    ``labels`` are the ids in the hyperedges, which can show that a row is a node's, and no header or comment.
    """
    return table_of_parts(file, lambda part: _table_of_file(part, id_column, notes, labels))


def parts_of(file: File) -> list[File]:
    """The file itself, or the parts with rows in a folder that stands for one, as Spark writes a table."""
    if not file.path.is_dir():
        return [file]
    parts = list(map(file.other, list_parts(file.path, file.notes)))
    return [
        part
        for part in parts
        if len(part.head) > 1 or part.head not in ([], *(one.head[:1] for one in parts if len(one.head) > 1))
    ] or parts[:1]


def table_of_parts(file: File, read: Callable[[File], Table]) -> Table:
    first, *others = tables = list(map(read, parts_of(file)))
    if not others:
        return first
    for other in others:
        if list(other.columns) != list(first.columns) or (other.ids is None) != (first.ids is None):
            raise InputError(f"{other.place}: has other columns than {first.place}; give every part the same header")
    columns: dict[str, Sequence[Cell]] = {
        name: [cell for table in tables for cell in table.columns[name]] for name in first.columns
    }
    ids, lines = ([one for table in tables for one in getattr(table, name) or ()] for name in ("ids", "lines"))
    if twice := [name for name, count in Counter(ids).items() if count > 1]:
        raise InputError(f"{file.path}: node {excerpt(twice[0])} has rows in two parts; keep one row per node")
    num_rows = sum(table.num_rows for table in tables)
    return first._replace(place=str(file.path), columns=columns, num_rows=num_rows, ids=ids or None, lines=lines)


def _table_of_file(file: File, id_column: str | None, notes: list[str], labels: Collection[NodeId]) -> Table:
    if marked := [label for label in labels if isinstance(label, str) and label.startswith(("#", "%", "//"))]:
        file = dataclasses.replace(file, known_ids=marked)
    if not file.head:
        raise InputError(f"{file.path}: is empty; give a header and one row per node")
    number, texts = int(id_column) if id_column and id_column.isdecimal() else None, set(map(str, labels))
    id_names = [id_column] if id_column and not number else file.head[0][:1] if file.is_ours else ["node", "id"]
    found = _header_with(file, id_names, texts)
    if found is None and id_column is None and _is_one_column(file):
        file = file.split_at("\t")
    start = _first_full_row(file) if found is None else found
    head, line = file.head[start:], file.skip_title(start, notes)
    has_header = found is not None or file.is_table or not _first_row_is_data(head, texts)
    header = header_of(head, f"{file.path}, line {line}") if has_header else list(default_attribute_names(len(head[0])))
    columns, lines = cells_under(file, header, line + has_header, notes)
    first = next(iter(columns.values()), [""])
    has_total = found is not None and len(lines) > 1 and str(first[-1]).casefold() in ("total", "totals")
    if has_total and not file.is_ours and first[-1] not in texts:
        notes.append(f"{file.path.name}: skipped the total at line {lines.pop()}")
        columns = {name: cells[:-1] for name, cells in columns.items()}
    if not lines:
        raise InputError(f"{file.path}: has a header but no rows; give one row per node")
    if not has_header and not all(map(is_value, head[0])):
        notes.append(f"{file.path.name}: has no header, so its columns are named attribute_0 and so on")
    table = Table(
        str(file.path),
        columns,
        len(lines),
        None,
        file.decimal_mark,
        lines=lines,
        has_header=has_header,
        delimiter=file.dialect.delimiter,
        has_keys=file.has_keys,
    )
    if number:
        key = id_column if id_column in columns else next(iter(list(columns)[number - 1 :]), None)
    else:
        key = find_column(columns, id_names, file.path, "id_column")
    if key is None and id_column:
        raise InputError(f"{file.path}: has no column {excerpt(id_column)}; check --id_column")
    if file.is_ours and key == header[0]:
        if header[-1] == (record_of(file.path) or {}).get(COPIES):
            del columns[header[-1]]
        return table._replace(ids=list(map(parse_id, map(str, columns.pop(header[0])))))
    return table if key is None else keyed(without_index(table, notes, key), key, labels, notes)


def cells_under(
    file: File, header: list[str], first_line: int, notes: list[str]
) -> tuple[dict[str, Sequence[Cell]], MutableSequence[int]]:
    """Those that have a name or a value, and the line of each row. Equal cells of a batch are one object."""
    columns, lines = [list[Cell]() for _ in header], array.array("q")
    for rows in file.batches(is_held=True):
        rows = rows.keep_rows(rows.lines >= first_line)
        rows = rows if file.is_ours else under_header(rows, header, file.path, notes)
        coded, sizes = rows.cells.dictionary_encode(), rows.sizes
        texts = [Code(cell) if cell in file.codes else cell for cell in as_list(coded.dictionary)]
        cells = np.array([*texts, ""], object)[np.append(coded.indices.to_numpy(), -1)]
        for place, column in enumerate(columns):
            column += cells[np.where(place < sizes, rows.offsets[:-1] + place, -1)].tolist()
        lines.extend(rows.lines.tolist())
    pairs = enumerate(zip(header, columns, strict=True), 1)
    return {name or f"column_{number}": cells for number, (name, cells) in pairs if name or any(cells)}, lines


def _header_with(file: File, names: Sequence[str], labels: set[str]) -> int | None:
    """The first row that has one of these names above what can be ids. A state's code can be ``ID`` too."""
    head, folded = file.head, {name.casefold() for name in names}
    for at, row in enumerate(head[: 1 if file.is_table or file.is_ours else HEADER_SEARCH_ROWS]):
        for place in (place for place, cell in enumerate(row) if cell.casefold() in folded):
            below = [other[place] for other in head[at + 1 :] if place < len(other) and other != row]
            is_key = len(set(below)) >= _DISTINCT_SHARE * len(below)
            if file.is_table or file.is_ours or (is_key and not labels.isdisjoint(below)):
                return at
            above = [other for other in head[:at] if len(other) == len(row) and sum(map(bool, other)) > 1]
            has_members = any(cell in labels and not is_value(cell) for other in (*above, row) for cell in other)
            is_alike = not is_key or 2 * sum(_shape(cell) == _shape(row[place]) for cell in below) > len(below)
            if not (has_members or row[place] in below or (above and is_alike)):
                return at
    return None


def _shape(cell: str) -> str:
    return re.sub("[A-Z]", "A", re.sub("[a-z]", "a", cell))


def key_named_alike(file: File, member_columns: Sequence[str], labels: Sequence[NodeId]) -> str | None:
    """The column that is named as the members' is, unless a ``node`` or ``id`` column holds more of them."""
    start = _header_with(file, member_columns, set(map(str, labels)))
    if start is None:
        return None
    header, names = (
        header_of(file.head[start:], str(file.path)),
        [name.casefold() for name in (*member_columns, "node", "id")],
    )
    candidates = sorted((name for name in header if name.casefold() in names), key=lambda n: names.index(n.casefold()))

    def members_held(name: str) -> int:
        return len(set(map(_as_id, labels)).intersection(map(_as_id, as_list(file.rows.column(header.index(name))))))

    return max(candidates, key=members_held) if len(candidates) > 1 else candidates[0]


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
        return keyed(table, index, labels, notes)
    complete = [name for name in named if shares[name] == 1]
    may_be_rows = all(isinstance(label, int) and 0 <= label <= table.num_rows for label in wanted)
    if len(complete) == 1 and table.has_header and not may_be_rows:
        notes.append(f"{table.place}: took {excerpt(complete[0])} for the node ids, since only it holds every member")
        return keyed(without_index(table, notes, complete[0]), complete[0], labels, notes)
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
    return without_index(table, notes)


def _as_id(cell: object) -> NodeId:
    number = whole_number(str(cell))
    return composed(str(cell)) if number is None else number


def _is_count(cells: Sequence[object]) -> bool:
    return any(all(cell == str(row) for row, cell in enumerate(cells, base)) for base in (0, 1))


def without_index(table: Table, notes: list[str], key: str | None = None) -> Table:
    """A data frame's row numbers are no attribute."""

    def is_index(name: str, cells: Sequence[object]) -> bool:
        if is_unnamed(name):  # frames that were joined repeat their numbers
            return all(str(cell).isdecimal() for cell in cells) and 2 * len(set(cells)) >= len(cells)
        return name in INDEX_NAMES and _is_count(cells)

    index = [name for name, cells in table.columns.items() if name != key and is_index(name, cells)]
    if index:
        notes.append(f"{table.place}: left out its column of row numbers")
    return table._replace(columns={name: cells for name, cells in table.columns.items() if name not in index})


def keyed(table: Table, key: str, labels: Collection[NodeId], notes: list[str]) -> Table:
    columns, lines = {name: cells for name, cells in table.columns.items() if name != key}, table.lines
    keys = [cell if isinstance(cell, str) else str(cell) for cell in table.columns[key]]
    refuse_sheet_errors(keys, table.place)
    if all(isinstance(cell, Code) and cell.isdigit() for cell in keys):  # the hyperedges may have it without zeros
        known = set(map(str, labels))
        keys = max(keys, [str(int(cell)) for cell in keys], key=lambda cells: len(known.intersection(cells)))
    ids, first_row = ids_of_cells(keys, notes), dict[NodeId, int]()
    if "" not in ids and len(set(map(composed, ids))) == len(ids):
        return table._replace(columns=columns, ids=ids)
    for row, name in enumerate(ids):
        if name == "":
            raise InputError(f"{table.place}, line {lines[row]}: the {key} cell is empty; give the node's id")
        first = first_row.setdefault(composed(name), row)
        if first != row and any(cells[first] != cells[row] for cells in columns.values()):
            raise InputError(
                f"{table.place}, line {lines[row]}: node {excerpt(keys[row])} has other values at line "
                f"{lines[first]}; keep one row per node"
            )
    notes.append(f"{table.place}: merged {table.num_rows - len(first_row)} rows that repeat another")
    columns = {name: [cells[row] for row in first_row.values()] for name, cells in columns.items()}
    return table._replace(columns=columns, num_rows=len(first_row), ids=[ids[row] for row in first_row.values()])


def _first_row_is_data(cells: list[list[str]], labels: set[str]) -> bool:
    first, body = cells[0], cells[1:]
    if has_word_above_numbers(cells) or (is_unnamed(first[0]) and all(row[0] for row in body)):
        return False
    if all(map(is_value, first)) or first[0] in labels:
        return True
    numbers = [whole_number(cell) for cell in first[1:]]
    if len(numbers) > 1 and numbers[0] is not None and numbers == list(range(numbers[0], numbers[0] + len(numbers))):
        return False  # numbered features, or years
    return any(name and (is_value(name) or name in below) for name, *below in zip(first, *body, strict=False))


def _is_one_column(file: File) -> bool:
    """With no delimiter in sight, spaces under a one-word header belong to the values."""
    return file.dialect.delimiter == " " and len(file.head[0]) == 1 and not all(map(is_value, file.head[-1]))


def _first_full_row(file: File) -> int:
    """A title has another width than the table below it, or only one filled cell."""
    width = Counter(map(len, file.head)).most_common(1)[0][0]
    for index, row in enumerate(file.head[: 0 if file.is_table else HEADER_SEARCH_ROWS]):
        is_title = sum(map(bool, row)) == 1 and bool(row[0]) and width > 1 and not is_value(row[0])
        if not is_title and (len(row) == width or file.dialect.delimiter != " "):
            return index
    return 0
