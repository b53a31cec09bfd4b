"""A table with a row per (hyperedge, node), or with a row per hyperedge and its members listed in one cell."""

import re
from collections.abc import Sequence

from noah_jax.base.errors import InputError, excerpt
from noah_jax.io.assemble import Source
from noah_jax.io.file import CERTAIN, Claim, File, Sureness
from noah_jax.io.formats.lines import has_numbered_header
from noah_jax.io.headers import (
    BY_NUMBER,
    advice_for_header,
    claim_without_header,
    find_separator,
    has_header_words,
    has_other_header,
    title_rows,
)
from noah_jax.io.labels import from_texts, ids_of_cells, label_pairs, label_rows
from noah_jax.io.rows import Rows, skip_title
from noah_jax.io.table import find_column, find_header, has_word_above_numbers, is_unnamed, is_value, to_columns
from noah_jax.io.values import is_missing, parse_list, refuse_sheet_errors, split_list

# The plain names come first, since they win where a table has both.
_EDGE_NAMES = (("edge", "hyperedge"), [f"{name}{mark}id" for name in ("edge", "hyperedge") for mark in ("", " ", "_")])
_NODE_NAMES = (("node",), [f"node{mark}id" for mark in ("", " ", "_")])


def claim(file: File) -> Claim | None:
    head = file.head
    if file.options.edge_column or file.options.node_column or _named_header(head) is not None:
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
    columns, lines, edge, node = _columns(file)
    if not lines:
        raise InputError(f"{file.path}: has a header but no rows; give one row per membership")
    if unused := [name for name in columns if name not in (edge, node) and not is_unnamed(name)]:
        file.note(f"ignored the columns {', '.join(map(excerpt, unused[:8]))}")
    place, names = str(file.path), None if edge is None else columns[edge]
    lists = _member_lists(file, columns[node], names)
    for name in [] if lists else [edge, node]:
        if name is not None and "" in columns[name]:
            line = lines[columns[name].index("")]
            raise InputError(f"{file.path}, line {line}: the {name} cell is empty; fill it in or remove the row")
    refuse_sheet_errors(set(names or ()), place)
    if lists is not None and (names is None or len(set(names)) < len(names) or "" in names):
        if names is not None:
            file.note(f"each row is a hyperedge of its own, though {excerpt(edge)} repeats or is empty in some")
        return Source(from_texts(label_rows(place, lists, lines)._replace(names=names), file.notes))
    if names is None:
        raise InputError(
            f"{file.path}: no cell of {excerpt(node)} lists several members; add --edge_column, or --list_separator"
        )
    distinct = list(dict.fromkeys(names))
    ids = map(dict(zip(distinct, ids_of_cells(distinct, file.notes), strict=True)).__getitem__, names)
    if lists is None:
        return Source(from_texts(label_pairs(place, zip(ids, columns[node], strict=True), file.notes), file.notes))
    if empty := lists.count(()):
        file.notes.append(f"dropped {empty} hyperedges without members")
    pairs = ((name, member) for name, members in zip(ids, lists, strict=True) for member in members)
    return Source(from_texts(label_pairs(place, pairs, file.notes), file.notes))


def _named_header(head: list[list[str]]) -> int | None:
    return find_header(head, [*_EDGE_NAMES[0], *_EDGE_NAMES[1]], [*_NODE_NAMES[0], *_NODE_NAMES[1]])


def _columns(file: File) -> tuple[dict[str, Sequence[str]], list[int], str | None, str]:
    """The columns, their lines, and the names of the two that matter. A flag gives a name, or a number from 1."""
    options, rows = file.options, file.rows
    given = [name for name in (options.edge_column, options.node_column) if name]
    by_number = bool(given) and all(name.isdecimal() and int(name) for name in given)
    edge_names, node_names = (
        [[name]] if name else default
        for name, default in ((options.edge_column, _EDGE_NAMES), (options.node_column, _NODE_NAMES))
    )
    if by_number and rows.cells:
        rows, start = _with_header(file, rows), 0
    else:
        roles = [[name for names in role for name in names] for role in (edge_names, node_names)]
        found = find_header(rows.cells, *roles)
        found = find_header(rows.cells, roles[1]) if found is None and given == [options.node_column] else found
        if found is None:
            raise InputError(
                f"{file.path}: no header has the columns {excerpt(roles[0][0])} and {excerpt(roles[1][0])}; "
                "give --edge_column and --node_column, as names or as numbers from 1"
            )
        start = found
    rows = skip_title(rows, start, file.notes)
    columns, lines = to_columns(rows, file.notes)

    def choose(role: Sequence[Sequence[str]], flag: str) -> str | None:
        if by_number and role[0][0].isdecimal():
            if int(role[0][0]) > len(columns):
                raise InputError(f"{file.path}: has {len(columns)} columns; --{flag} counts them from 1")
            return list(columns)[int(role[0][0]) - 1]
        return next(filter(None, (find_column(columns, names, file.path, flag) for names in role)), None)

    edge, node = choose(edge_names, "edge_column"), choose(node_names, "node_column")
    if node is None or edge == node:
        raise InputError(f"{file.path}: --edge_column and --node_column must name two different columns")
    return columns, lines, edge, node  # type: ignore[return-value]


def _with_header(file: File, rows: Rows) -> Rows:
    """For columns by number. They get made-up names if the first row is data."""
    rows = skip_title(rows, title_rows(file.head), file.notes)
    head, has_header = rows.cells[:1000], file.options.header
    if has_header is None:
        has_header = rows.has_header or not head[0][0] or has_word_above_numbers(head) or has_header_words(head)
        if has_header or not all(map(is_value, head[0])):
            role, flag = ("the header", "--noheader") if has_header else ("data", "--header")
            file.note(f"took the first row, {excerpt(', '.join(head[0]))}, for {role}; if not, add {flag}")
    if has_header:
        return rows
    width = max(map(len, rows.cells))
    cells = [
        [f"column {number + 1}" for number in range(width)],
        *(row + [""] * (width - len(row)) for row in rows.cells),
    ]
    return rows._replace(cells=cells, lines=[0, *rows.lines])


def _member_lists(file: File, cells: Sequence[str], names: Sequence[str] | None) -> list[tuple[str, ...]] | None:
    """None if each cell is one member."""
    separator, distinct = file.options.item_separator, {cell for cell in cells if not is_missing(cell)}
    if separator is None:
        is_row_per_edge = names is None or len(set(names)) > 0.8 * len(names)
        separator = find_separator(distinct)
        if separator and separator != "[]" and not is_row_per_edge:
            if separator in ";|":
                file.note(
                    f"kept cells with {separator} whole; if they list members, add --list_separator='{separator}'"
                )
            return None
        if separator in (", ", " and "):
            example, word = min(c for c in distinct if separator in c), "comma" if "," in separator else "' and '"
            raise InputError(
                f"{file.path}: a cell such as {excerpt(example)} may be one member or several; say which with "
                f"--list_separator={word} or --list_separator=none"
            )
    if not separator:
        return None
    file.note(f"read the members from {'lists' if separator == '[]' else f'cells split at {excerpt(separator)}'}")
    if separator == "[]":
        return [() if is_missing(cell) else (cell,) if (items := parse_list(cell)) is None else items for cell in cells]
    return [() if is_missing(cell) else split_list(cell, separator) for cell in cells]
