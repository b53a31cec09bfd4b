"""A table with a row per (hyperedge, node), or with a row per hyperedge and its members listed in its cells."""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from noah_jax.data.hypergraph import NodeId
from noah_jax.errors import InputError, empty_cell, excerpt, listing
from noah_jax.io.assemble import Source
from noah_jax.io.columns.member_lists import find_separator, members_by_row
from noah_jax.io.columns.table import (
    HEADER_SEARCH_ROWS,
    find_column,
    find_header,
    has_word_above_numbers,
    is_unnamed,
    is_value,
    to_columns,
)
from noah_jax.io.columns.values import refuse_sheet_errors
from noah_jax.io.decoding.file import File
from noah_jax.io.decoding.parquet import needing_pyarrow
from noah_jax.io.decoding.rows import HEAD_ROWS, Rows, skip_title
from noah_jax.io.formats.text.lines import has_numbered_header
from noah_jax.io.labels import from_texts, ids_of_cells, label_pairs, label_rows
from noah_jax.io.recognition.claims import CERTAIN, Claim, Sureness
from noah_jax.io.recognition.headers import (
    BY_NUMBER,
    advice_for_header,
    claim_without_header,
    has_header_words,
    has_other_header,
    title_rows,
)
from noah_jax.io.streaming.batch import Batch
from noah_jax.io.streaming.blocks import NotStreamable
from noah_jax.io.streaming.hyperedges import label_stream
from noah_jax.io.streaming.text import membership_batches

# The names that a column may go by. The first list wins where a table has several.
Role = Sequence[Sequence[str]]
_EDGE_NAMES = (
    ("edge", "hyperedge"),
    [f"{name}{mark}id" for name in ("edge", "hyperedge") for mark in ("", " ", "_")],
    ("edges", "hyperedges"),
)
_NODE_NAMES = (("node",), [f"node{mark}id" for mark in ("", " ", "_")], ("nodes",))


def claim(file: File) -> Claim | None:
    head = file.head
    if is_named(file):
        return CERTAIN
    if re.match(r"\s*% ?bip\b", file.text):
        return Claim(
            Sureness.CERTAIN, f"is a bipartite (KONECT) list; say which column holds the nodes, with {BY_NUMBER}"
        )
    if not head or has_numbered_header(head, file.known_texts) or file.options.header is not None:
        return None
    start = title_rows(head)
    if file.is_table or has_other_header(head[start:], file.known_texts):
        return Claim(Sureness.SUSPECTED, advice_for_header(head[start:]))
    return claim_without_header(head)


def read(file: File) -> Source:
    if file.is_streamed:
        return Source(label_stream(file, lambda: batches_of(file)))
    columns, lines, edge, nodes = _columns(file)
    if not lines:
        raise InputError(f"{file.path}: has a header but no rows; give one row per membership")
    names = None if edge is None else columns[edge]
    refuse_sheet_errors(set(names or ()), file.path)
    lists = members_by_row(file, [columns[name] for name in nodes], names)
    # A message has a row for each receiver, but papers that list their authors may share a title.
    is_row_per_edge = names is None or (lists and len(nodes) == 1 and (len(set(names)) < len(names) or "" in names))
    if lists is not None and is_row_per_edge:
        if names is not None:
            file.note(f"each row is a hyperedge of its own, though {excerpt(edge)} repeats or is empty in some")
        return Source(from_texts(label_rows(str(file.path), lists, lines)._replace(names=names), file.notes))
    if edge is None:
        raise InputError(
            f"{file.path}: no cell of {excerpt(nodes[0])} lists several members; add --edge_column, or --list_separator"
        )
    for name in [edge] if lists else [edge, *nodes]:
        if "" in columns[name]:
            raise empty_cell(f"{file.path}, line {lines[columns[name].index('')]}", name)
    distinct = list(dict.fromkeys(columns[edge]))
    ids = list(map(dict(zip(distinct, ids_of_cells(distinct, file.notes), strict=True)).__getitem__, columns[edge]))
    pairs: Iterable[tuple[NodeId, str]] = zip(ids, columns[nodes[0]], strict=True)
    if lists is not None:
        pairs = [(name, member) for name, members in zip(ids, lists, strict=True) for member in members]
        if empty := len(set(ids).difference(name for name, _ in pairs)):
            file.notes.append(f"dropped {empty} hyperedges without members")
        pairs = dict.fromkeys(pairs) if len(nodes) > 1 else pairs  # a sender stands on each row of a message
    return Source(from_texts(label_pairs(str(file.path), pairs, file.notes), file.notes))


def batches_of(file: File, is_part: bool = False) -> Iterator[Batch]:
    """For a streamed file, whose members have to stand in one column."""
    if file.is_parquet:
        with needing_pyarrow(file.path):
            from noah_jax.io.streaming.parquet import parquet_batches
        batches = parquet_batches(file, _flat(_EDGE_NAMES), _flat(_NODE_NAMES), is_part)
    else:
        batches = _batches_of_text(file)
    for batch in batches:
        # In a part, a cell with several members is no known node, and is refused as such.
        if batch.keys is not None and not is_part and _may_list_members(file, batch):
            raise NotStreamable(f"{file.path}: its cells may list members; if they do not, add --list_separator=none")
        yield batch


def _batches_of_text(file: File) -> Iterator[Batch]:
    columns, lines, edge, (node, *other_nodes) = _columns(file)
    if not lines:
        return iter(())
    first = file.rows.lines.index(lines[0])
    # Columns without a name or a value are not among the columns, but they are in the header.
    header = list(columns) if len(columns) == len(file.rows.cells[first]) else file.rows.cells[first - 1]
    if edge is None or other_nodes or len(header) != len(file.rows.cells[first]) or not {edge, node} <= set(header):
        raise NotStreamable(f"{file.path}: has no plain row for each membership; save it so, or as Parquet")
    return membership_batches(file, lines[0], header, edge, node)


def _may_list_members(file: File, batch: Batch) -> bool:
    if file.options.item_separator is not None:
        return bool(file.options.item_separator)
    return not isinstance(batch.members, np.ndarray) and bool(find_separator(set(batch.members[:HEAD_ROWS])))


def is_named(file: File) -> bool:
    """Whether the options or a header name its columns."""
    return bool(file.options.edge_column or file.options.node_column) or _named_header(file.head) is not None


def _named_header(head: list[list[str]]) -> int | None:
    return find_header(head, _flat(_EDGE_NAMES), _flat(_NODE_NAMES))


def _flat(role: Role) -> list[str]:
    return [name for names in role for name in names]


def _columns(file: File) -> tuple[dict[str, Sequence[str]], list[int], str | None, list[str]]:
    """The columns, their lines, and the names of those that matter. A flag gives names, or numbers from 1."""
    options, rows = file.options, file.rows
    member_names = _split_names(options.node_column, rows)
    given = [*filter(None, [options.edge_column]), *member_names]
    by_number = bool(given) and all(name.isdecimal() and int(name) for name in given)
    edge_role: Role = [[options.edge_column]] if options.edge_column else _EDGE_NAMES
    node_roles: list[Role] = [[[name]] for name in member_names] or [_NODE_NAMES]
    if by_number and rows.cells:
        rows, start = _with_header(file, rows), 0
    else:
        found = find_header(rows.cells, *map(_flat, (edge_role, *node_roles)))
        if found is None and given and not options.edge_column:
            found = find_header(rows.cells, *map(_flat, node_roles))
        if found is None:
            raise _no_such_columns(file, [role[0][0] for role in (edge_role, *node_roles)], given)
        start = found
    rows = skip_title(rows, start, file.notes)
    columns, lines = to_columns(rows, file.notes)

    def choose(role: Role, flag: str) -> str | None:
        if by_number and role[0][0].isdecimal():
            if int(role[0][0]) > len(columns):
                raise InputError(f"{file.path}: has {len(columns)} columns; --{flag} counts them from 1")
            return list(columns)[int(role[0][0]) - 1]
        return next(filter(None, (find_column(columns, names, file.path, flag) for names in role)), None)

    edge, nodes = choose(edge_role, "edge_column"), [choose(role, "node_column") for role in node_roles]
    if None in nodes or edge in nodes:
        raise InputError(f"{file.path}: --edge_column and --node_column must name different columns")
    if unused := [name for name in columns if name not in (edge, *nodes) and not is_unnamed(name)]:
        file.note(f"ignored the columns {listing(list(map(excerpt, unused)))}")
    file.member_columns = members = list(dict.fromkeys(map(str, nodes)))
    return columns, lines, edge, members  # type: ignore[return-value]


def _split_names(given: str | None, rows: Rows) -> list[str]:
    """``sender,receiver`` is two columns. A comma that a header has within a name does not split it."""
    known = {cell.casefold() for row in rows.cells[:HEADER_SEARCH_ROWS] for cell in row}
    parts, names = given.split(",") if given else [], []
    while parts:
        lengths = range(len(parts), 0, -1)
        length = next((n for n in lengths if ",".join(parts[:n]).strip().casefold() in known), 1)
        names.append(",".join(parts[:length]).strip())
        parts = parts[length:]
    return list(filter(None, names))


def _no_such_columns(file: File, wanted: list[str], given: list[str]) -> InputError:
    header = file.head[title_rows(file.head)] if file.head else []
    present = {name.casefold() for name in header}
    absent = [name for name in given if name.casefold() not in present] or wanted
    return InputError(
        f"{file.path}: no header has {' and '.join(map(excerpt, absent))}, and its first row is "
        f"{listing(list(map(excerpt, header))) or 'missing'}; give --edge_column and --node_column, as names or as "
        "numbers from 1"
    )


def _with_header(file: File, rows: Rows) -> Rows:
    """For columns by number. They get made-up names if the first row is data."""
    rows = skip_title(rows, title_rows(file.head), file.notes)
    head, has_header = rows.cells[:HEAD_ROWS], file.options.header
    if has_header is None:
        has_header = rows.has_header or not head[0][0] or has_word_above_numbers(head) or has_header_words(head)
        if has_header or not all(map(is_value, head[0])):
            role, flag = ("the header", "--noheader") if has_header else ("data", "--header")
            file.note(f"took the first row, {listing(list(map(excerpt, head[0])))}, for {role}; if not, add {flag}")
            file.guess("the header", "--header or --noheader")
    if has_header:
        return rows
    width = max(map(len, rows.cells))
    cells = [
        [f"column {number + 1}" for number in range(width)],
        *(row + [""] * (width - len(row)) for row in rows.cells),
    ]
    return rows._replace(cells=cells, lines=[0, *rows.lines])
