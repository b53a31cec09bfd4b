"""A table with a row per (hyperedge, node), or with a row per hyperedge and its members listed in its cells."""

import functools
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from jaxtyping import Int
from pyarrow import compute, types

from noah_jax.compute.threads import in_order
from noah_jax.data.pieces import is_large
from noah_jax.data.ragged import Edges, offsets_of
from noah_jax.errors import InputError, empty_cell, excerpt, listing
from noah_jax.io.assemble import Source
from noah_jax.io.columns.table import (
    HEADER_SEARCH_ROWS,
    find_column,
    find_header,
    has_word_above_numbers,
    is_unnamed,
    is_value,
)
from noah_jax.io.file import File
from noah_jax.io.formats.claims import CERTAIN, Claim
from noah_jax.io.formats.lines import has_numbered_header
from noah_jax.io.formats.member_lists import LITERALS, items_of, separators_of
from noah_jax.io.formats.readings import (
    BY_NUMBER,
    advice_for_header,
    claim_without_header,
    has_header_words,
    has_other_header,
    title_rows,
)
from noah_jax.io.labels import MOST_DIGITS, LabelledEdges
from noah_jax.io.marks import ROLES, Cells, flag_of, with_cells
from noah_jax.io.members import Batch, Ids, as_ids, hyperedges_of, labelled_from
from noah_jax.io.parquet import Columns, is_list
from noah_jax.io.rows import TEXT, Rows, as_list, as_mask, header_of, under_header

# The names that a column may go by. The first list wins where a table has several.
Role = Sequence[Sequence[str]]
_EDGE_NAMES = (
    ("edge", "hyperedge"),
    [f"{name}{mark}id" for name in ("edge", "hyperedge") for mark in ("", " ", "_")],
    ("edges", "hyperedges"),
)
_NODE_NAMES = (("node",), [f"node{mark}id" for mark in ("", " ", "_")], ("nodes",))
# So many rows say whether a column lists members, which takes Python a second.
_JUDGED_ROWS = 2**16


class Layout(NamedTuple):
    header: list[str]
    first_line: int  # of the rows
    has_header: bool  # or else the names are made up
    edges: list[int]  # the places of the columns that name a hyperedge
    nodes: list[int]
    marks: dict[str, list[int]]  # those of the time, which may be a date and a time of day, and of the weight


def claim(file: File) -> Claim | None:
    head = file.head
    if is_named(file) or (file.parquet and sum(map(bool, file.parquet.header)) == 1):
        return CERTAIN
    if re.match(r"\s*% ?bip\b", file.opening):
        return Claim(f"is a bipartite (KONECT) list; say which column holds the nodes, with {BY_NUMBER}", True)
    if not head or has_numbered_header(head, file.known_texts) or file.options.header is not None:
        return None
    start = title_rows(head)
    if file.is_table or has_other_header(head[start:], file.known_texts):
        return Claim(advice_for_header(head[start:]))
    return claim_without_header(file)


def is_named(file: File) -> bool:
    """Whether the options or a header name its columns."""
    named = find_header(file.head, _flat(_EDGE_NAMES), _flat(_NODE_NAMES))
    return bool(file.options.edge_column or file.options.node_column) or named is not None


def read(file: File) -> Source:
    layout = layout_of(file)
    labelled = labelled_from(file, functools.partial(batches_of, file, layout._replace(marks={})))
    if labelled.edges.num_edges == 0:
        raise InputError(f"{file.path}: has a header but no rows; give one row per membership")
    if is_large(len(labelled.edges.members)):
        layout = without_marks(file, layout)
    return Source(_with_marks(file, layout, labelled) if layout.marks else labelled)


def without_marks(file: File, layout: Layout) -> Layout:
    """For data that is streamed."""
    for role in layout.marks:
        file.note(f"left out the {role}s, which are not kept where data is in parts or so large that it is streamed")
    return layout._replace(marks={})


def _with_marks(file: File, layout: Layout, labelled: LabelledEdges) -> LabelledEdges:
    """Goes through the table again, and groups the rows' numbers as their members were grouped."""
    batches, owners = list(batches_of(file, layout)), None
    lines = np.concatenate([batch.lines for batch in batches])
    if batches[0].keys is not None:
        by_row = (batch._replace(sizes=np.ones(len(batch.lines), int)) for batch in batches)
        grouped = hyperedges_of(file, by_row, lambda batch: np.searchsorted(lines, batch.lines))
        rows = Edges.concatenate(rows for rows, _ in grouped)
        owners = rows.owners[np.argsort(rows.members)]
    for index, role in enumerate(layout.marks):
        texts = pa.concat_arrays([batch.marks[index] for batch in batches])
        cells = Cells(texts, lambda row: f"{file.path}, line {lines[row]}", owners, file.dialect.delimiter == ";")
        labelled = with_cells(labelled, role, cells, file.options, file.notes)
    return labelled


def batches_of(file: File, layout: Layout) -> Iterator[Batch]:
    """The first rows decide whether cells list members."""
    batches, num_keys = filter(lambda batch: len(batch[1]), _columns(file, layout)), len(layout.edges)
    if (first := next(batches, None)) is None:
        return
    names = [layout.header[place] for place in layout.edges + layout.nodes]
    separators = _separators(file, first[0][: len(names)], num_keys)
    if not num_keys and separators == [""]:
        raise InputError(
            f"{file.path}: no cell of {excerpt(names[0])} lists several members; add --edge_column, or --list_separator"
        )
    # A message has a row for each receiver, but papers that list their authors may share a title.
    is_row_per_edge = not num_keys or (len(separators) == 1 and bool(separators[0]))
    if is_row_per_edge and num_keys and len(_joined(file, first[0][:num_keys]).unique()) < len(first[1]):
        file.note(f"each row is a hyperedge of its own, though {excerpt(names[0])} repeats or is empty in some")

    def as_batch(batch: Columns) -> Batch:
        columns, others, lines = batch[0][: len(names)], iter(batch[0][len(names) :]), batch[1]
        needed = [] if is_row_per_edge else columns if separators == [""] else columns[:num_keys]
        for name, column in zip(names, needed, strict=False):
            empty = column.is_null() if types.is_integer(column.type) else compute.equal(_text(file, column), "")
            for row in np.flatnonzero(as_mask(empty))[:1]:
                raise empty_cell(f"{file.path}, line {lines[row]}", name)
        sizes, members = _members(file, columns[num_keys:], separators)
        keys = _ids(file, columns[0] if num_keys == 1 else _joined(file, columns[:num_keys])) if num_keys else None
        marks = [_in_one_cell([_text(file, next(others)) for _ in places]) for places in layout.marks.values()]
        keys, own_names = (None, keys) if is_row_per_edge else (keys, None)
        return Batch(file.path, sizes, _ids(file, members), lines, keys, own_names, marks)

    yield from in_order(as_batch, itertools.chain([first], batches))


def _columns(file: File, layout: Layout) -> Iterator[Columns]:
    """Those of the hyperedge's name, its members and its marks, as text or in the types that they are stored in."""
    places = [*layout.edges, *layout.nodes, *itertools.chain(*layout.marks.values())]
    if file.parquet:
        yield from file.parquet.columns(places)
        return
    for rows in file.batches():
        rows = rows.keep_rows(rows.lines >= layout.first_line)
        rows = under_header(rows, layout.header, file.path, file.notes) if layout.has_header else rows
        yield list(map(rows.column, places)), rows.lines


def _separators(file: File, columns: Sequence[pa.Array], num_keys: int) -> list[str]:
    if all(types.is_integer(column.type) for column in columns[num_keys:]):
        return [""] * (len(columns) - num_keys)
    if all(map(is_list, columns[num_keys:])):
        return [LITERALS] * (len(columns) - num_keys)
    some = [_text(file, column[:_JUDGED_ROWS]) for column in columns]
    names = as_list(_joined(file, some[:num_keys])) if num_keys else None
    found = separators_of(file, list(map(as_list, some[num_keys:])), names)
    return [LITERALS if is_list(column) else mark for column, mark in zip(columns[num_keys:], found, strict=True)]


def _members(
    file: File, columns: Sequence[pa.Array], separators: Sequence[str]
) -> tuple[Int[np.ndarray, " num_rows"], pa.Array]:
    """How many each row has, and all of them row by row."""
    if list(separators) == [""]:
        return np.ones(len(columns[0]), int), columns[0]
    every = []
    for column, separator in zip(columns, separators, strict=True):
        if not is_list(column):
            coded = _text(file, column).dictionary_encode()
            lists = [items_of(cell, separator) for cell in as_list(coded.dictionary)]
            column = pa.array(lists, pa.large_list(TEXT)).take(coded.indices)
        items, sizes = column.flatten(), compute.list_value_length(column).fill_null(0).to_numpy()
        if len(columns) == 1 and types.is_integer(items.type) and not items.null_count:
            return sizes.astype(int), items
        rows = Rows(offsets_of(sizes), _text(file, items), np.arange(len(sizes)))
        if not rows.is_filled.all():
            file.note("left out the missing items of its lists")
        every.append(rows.keep_cells(rows.is_filled))
    joined = Rows.concatenate(every)
    by_row = np.argsort(np.repeat(joined.lines, joined.sizes), kind="stable")
    return joined.sizes.reshape(len(every), -1).sum(0), joined.cells.take(by_row)


def _text(file: File, column: pa.Array) -> pa.Array:
    return file.parquet.as_text(column) if file.parquet else column


def _ids(file: File, column: pa.Array) -> Ids:
    is_plain = types.is_integer(column.type) and not column.null_count and len(column)
    if is_plain and all(abs(end) < 10**MOST_DIGITS for end in compute.min_max(column).as_py().values()):
        return column.to_numpy().astype(np.int64)
    return as_ids(_text(file, column))


def _in_one_cell(columns: Sequence[pa.Array]) -> pa.Array:
    """Empty if any of its parts is."""
    parts = (compute.if_else(compute.equal(column, ""), None, column) for column in columns)
    return compute.binary_join_element_wise(*parts, pa.scalar(" ", TEXT)).fill_null("")


def _joined(file: File, columns: Sequence[pa.Array]) -> pa.Array:
    """One name from several cells. Their own bars are doubled, so that no two rows get the same name by accident."""
    cells = (compute.replace_substring(_text(file, column), "|", "||") for column in columns)
    return compute.binary_join_element_wise(*cells, pa.scalar(" | ", TEXT))


# ----------------------------------------
# Which columns are meant.


def _flat(role: Role) -> list[str]:
    return [name for names in role for name in names]


def layout_of(file: File) -> Layout:
    """A flag gives names, or numbers from 1. Without one, Parquet's lone column, or its lone one of lists, is meant."""
    head = file.head
    lists = file.parquet.lists or [at for at, name in enumerate(head[0]) if name] if file.parquet else []
    edge_names, node_names = (_split_names(flag, head) for flag in (file.options.edge_column, file.options.node_column))
    given = edge_names + node_names
    by_number = bool(given and head) and all(name.isdecimal() and int(name) for name in given)
    edge_roles: list[Role] = [[[name]] for name in edge_names] or [_EDGE_NAMES]
    node_roles: list[Role] = [[[name]] for name in node_names] or [_NODE_NAMES]
    if not node_names and len(lists) == 1 and find_header(head[:1], _flat(_NODE_NAMES)) is None:
        node_roles = [[[head[0][lists[0]]]]]
    start = title_rows(head) if by_number else find_header(head, *map(_flat, edge_roles + node_roles))
    if start is None and not edge_names and (node_names or len(lists) == 1):
        start = find_header(head, *map(_flat, node_roles))
    if start is None:
        raise _no_such_columns(file, [role[0][0] for role in edge_roles + node_roles], given)
    line, has_header = file.skip_title(start), not by_number or _has_header(file, head[start:])
    made_up = [f"column {number + 1}" for number in range(max(map(len, head[start:])))]
    header = header_of(head[start:], f"{file.path}, line {line}") if has_header else made_up

    def choose(roles: list[Role], flag: str) -> list[int]:
        numbers = [int(role[0][0]) - 1 for role in roles if by_number and role[0][0].isdecimal()]
        if max(numbers, default=0) >= len(header):
            raise InputError(f"{file.path}: has {len(header)} columns; --{flag} counts them from 1")
        found = (
            next(filter(None, (find_column(header, names, file.path, flag) for names in role)), None) for role in roles
        )
        return list(dict.fromkeys(numbers or [header.index(name) for name in found if name is not None]))

    edges, nodes = choose(edge_roles, "edge_column"), choose(node_roles, "node_column")
    edges = edges if edge_names else [place for place in edges if place not in nodes]
    if not nodes or not set(edges).isdisjoint(nodes):
        raise InputError(f"{file.path}: --edge_column and --node_column must name different columns")
    marks = {role: places for role in ROLES if (places := places_of_mark(file, role, header, nodes))}
    used = [*edges, *nodes, *itertools.chain(*marks.values())]
    if unused := [name for at, name in enumerate(header) if at not in used and not is_unnamed(name)]:
        file.note(f"ignored the columns {listing(list(map(excerpt, unused)))}")
    file.member_columns = [header[place] for place in nodes]
    return Layout(header, line + has_header, has_header, edges, nodes, marks)


def places_of_mark(file: File, role: str, header: list[str], nodes: list[int]) -> list[int]:
    flag, places = flag_of(role, file.options), []
    for name in [role] if flag is None else _split_names(flag, [header]):
        if (found := find_column(header, [name], file.path, f"{role}_column")) is not None:
            places.append(header.index(found))
        elif name.isdecimal() and 0 < int(name) <= len(header):
            places.append(int(name) - 1)
        elif flag:
            known = listing(list(map(excerpt, header)))
            raise InputError(f"{file.path}: has no column {excerpt(name)}; --{role}_column takes one of {known}")
    return [place for place in places if place not in nodes]


def _split_names(given: str | None, head: list[list[str]]) -> list[str]:
    """``sender,receiver`` is two columns. A comma that a header has within a name does not split it."""
    known = {cell.casefold() for row in head[:HEADER_SEARCH_ROWS] for cell in row}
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


def _has_header(file: File, head: list[list[str]]) -> bool:
    """For columns by number."""
    if file.is_table or file.options.header is not None:
        return file.is_table or bool(file.options.header)
    has_header = not head[0][0] or has_word_above_numbers(head) or has_header_words(head)
    if has_header or not all(map(is_value, head[0])):
        role, flag = ("the header", "--noheader") if has_header else ("data", "--header")
        file.note(f"took the first row, {listing(list(map(excerpt, head[0])))}, for {role}; if not, add {flag}")
        file.guess("the header", "--header or --noheader")
    return has_header
