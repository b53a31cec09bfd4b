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
from noah_jax.data.pieces import largest_size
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
from noah_jax.io.formats.member_lists import LITERALS, members_in, separators_of
from noah_jax.io.formats.table_signs import (
    claim_without_header,
    has_header_words,
    has_other_header,
    title_rows,
    unclear_table,
)
from noah_jax.io.labels import MOST_DIGITS, NO_IDS, LabelledEdges
from noah_jax.io.marks import ROLES, TIME, TIME_OF_DAY, Cells, cells_in, flag_of, in_one_cell, with_cells
from noah_jax.io.members import Batch, Ids, as_ids, hyperedges_of, labelled_from
from noah_jax.io.parquet import Columns, is_list
from noah_jax.io.rows import TEXT, Rows, as_list, as_mask, header_of, under_header

# The names that a column may go by. The first list wins where a table has several.
Role = Sequence[Sequence[str]]
_EDGE_ROLE = (
    ("edge", "hyperedge"),
    [f"{name}{mark}id" for name in ("edge", "hyperedge") for mark in ("", " ", "_")],
    ("edges", "hyperedges"),
)
_NODE_ROLE = (("node",), [f"node{mark}id" for mark in ("", " ", "_")], ("nodes",))
EDGE_NAMES, NODE_NAMES = ([name for names in role for name in names] for role in (_EDGE_ROLE, _NODE_ROLE))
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
        return Claim("is a bipartite (KONECT) list; give --node_column=1 --edge_column=2, or the reverse", True)
    if not head or has_numbered_header(head, file.known_texts) or file.options.header is not None:
        return None
    start = title_rows(head)
    if file.is_table or has_other_header(head[start:], file.known_texts):
        return unclear_table(file, "its first row looks like a header")
    return claim_without_header(file)


def is_named(file: File) -> bool:
    """Whether the options or a header name its columns."""
    named = find_header(file.head, EDGE_NAMES, NODE_NAMES)
    return bool(file.options.edge_column or file.options.node_column) or named is not None


def read(file: File) -> Source:
    return Source(read_laid_out(file, layout_of(file)))


def read_laid_out(file: File, layout: Layout) -> LabelledEdges:
    labelled = labelled_from(file, functools.partial(batches_of, file, layout._replace(marks={})))
    if labelled.edges.num_edges == 0:
        raise InputError(f"{file.path}: has a header but no rows; give one row per membership")
    if not layout.edges and len(layout.nodes) == 1 and largest_size(labelled.edges) < 2:
        raise no_lists(file.path, layout.header[layout.nodes[0]])
    for role, cells in cells_of_marks(file, layout).items():
        labelled = with_cells(labelled, role, cells, file.options, file.notes)
    return labelled


def no_lists(place: object, column: str) -> InputError:
    return InputError(
        f"{place}: no cell of {excerpt(column)} lists several members; add --edge_column, or --list_separator"
    )


def cells_of_marks(file: File, layout: Layout) -> dict[str, Cells]:
    """Goes through the table again, and groups the rows' numbers as their members were grouped."""
    if not layout.marks or not (batches := list(map(_marks_alone, batches_of(file, layout)))):
        return {}
    lines, owners = np.concatenate([batch.lines for batch in batches]), None
    if batches[0].keys is not None:
        grouped = hyperedges_of(file, batches, lambda batch: np.searchsorted(lines, batch.lines))
        rows = Edges.concatenate(rows for rows, _ in grouped)
        owners = rows.owners[np.argsort(rows.members)]
    texts = (pa.concat_arrays(list(own)) for own in zip(*(batch.marks for batch in batches), strict=True))
    return {role: cells_in(file, own, lines, owners) for role, own in zip(layout.marks, texts, strict=True)}


def _marks_alone(batch: Batch) -> Batch:
    """Without the rows that say what the one above says, so that the memory follows the hyperedges."""
    keys, is_new = batch.keys, np.ones(len(batch.lines), bool)
    if keys is not None:
        changes = [as_mask(compute.not_equal(own[1:], own[:-1])) for own in (pa.array(keys), *batch.marks)]
        is_new[1:] = np.any(changes, 0)
        keys = keys[is_new] if isinstance(keys, np.ndarray) else keys.filter(is_new)
    marks, lines = [own.filter(is_new) for own in batch.marks], batch.lines[is_new]
    return Batch(batch.path, np.ones(len(lines), np.int8), np.zeros(0, int), lines, keys, None, marks)


def batches_of(file: File, layout: Layout) -> Iterator[Batch]:
    """The first rows decide whether cells list members."""
    batches, num_keys = filter(lambda batch: len(batch[1]), _columns(file, layout)), len(layout.edges)
    if (first := next(batches, None)) is None:
        return
    names = [layout.header[place] for place in layout.edges + layout.nodes]
    separators = _separators(file, first[0][: len(names)], num_keys)
    # A message has a row for each receiver, but papers that list their authors may share a title.
    is_row_per_edge = not num_keys or (len(separators) == 1 and bool(separators[0]))
    if is_row_per_edge and num_keys and len(_joined(file, first[0][:num_keys]).unique()) < len(first[1]):
        file.note(f"each row is a hyperedge of its own, though {excerpt(names[0])} repeats or is empty in some")

    def as_batch(batch: Columns) -> Batch:
        batch = batch if is_row_per_edge else _with_hyperedge(file, batch, names[:num_keys])
        columns, others, lines = batch[0][: len(names)], iter(batch[0][len(names) :]), batch[1]
        needed = [] if is_row_per_edge else columns if separators == [""] else columns[:num_keys]
        for name, column in zip(names, needed, strict=False):
            empty = column.is_null() if types.is_integer(column.type) else compute.equal(_text(file, column), "")
            for row in np.flatnonzero(as_mask(empty))[:1]:
                raise empty_cell(f"{file.path}, line {lines[row]}", name)
        sizes, members = _members(file, columns[num_keys:], separators)
        keys = _ids(file, columns[0] if num_keys == 1 else _joined(file, columns[:num_keys])) if num_keys else None
        marks = [in_one_cell([_text(file, next(others)) for _ in places]) for places in layout.marks.values()]
        keys, own_names = (None, keys) if is_row_per_edge else (keys, None)
        return Batch(file.path, sizes, _ids(file, members), lines, keys, own_names, marks)

    yield from filter(lambda batch: len(batch.lines), in_order(as_batch, itertools.chain([first], batches)))


def _with_hyperedge(file: File, batch: Columns, key_names: Sequence[str]) -> Columns:
    """The rows that name one. R writes NA in those that do not."""
    words = NO_IDS if file.options.padding is None else set(NO_IDS).intersection(file.options.paddings)
    for place, name in enumerate(key_names if words and not file.is_ours else ()):
        columns, lines = batch
        if types.is_integer(columns[place].type):
            continue
        lacks = as_mask(compute.is_in(keys := _text(file, columns[place]), pa.array(words, TEXT)))
        for row in np.flatnonzero(lacks)[:1]:
            if file.options.padding is None:
                raise InputError(
                    f"{file.path}, line {lines[row]}: its {name} is {excerpt(word := keys[row].as_py())}; leave out "
                    f"such rows with --padding={word}, or keep that as a name with --padding="
                )
            file.note("left out the rows that name no hyperedge")
            batch = [column.filter(~lacks) for column in columns], lines[~lacks]
    return batch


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
        if types.is_integer(columns[0].type) and not (columns[0].null_count or file.options.paddings):
            return np.ones(len(columns[0]), int), columns[0]
        is_member = ~as_mask(compute.is_in(_text(file, columns[0]), pa.array(["", *file.options.paddings], TEXT)))
        return is_member.astype(int), columns[0].filter(is_member)
    every = []
    for column, separator in zip(columns, separators, strict=True):
        if not is_list(column):
            coded = _text(file, column).dictionary_encode()
            lists = [members_in(file, cell, separator) for cell in as_list(coded.dictionary)]
            column = pa.array(lists, pa.large_list(TEXT)).take(coded.indices)
        items, sizes = column.flatten(), compute.list_value_length(column).fill_null(0).to_numpy()
        if len(columns) == 1 and types.is_integer(items.type) and not (items.null_count or file.options.paddings):
            return sizes.astype(int), items
        rows = Rows(offsets_of(sizes), _text(file, items), np.arange(len(sizes)))
        if not rows.is_filled.all():
            file.note("left out the missing items of its lists")
        is_padding = as_mask(compute.is_in(rows.cells, pa.array(file.options.paddings, TEXT)))
        every.append(rows.keep_cells(rows.is_filled & ~is_padding))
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
    edge_names, node_names = (split_names(flag, head) for flag in (file.options.edge_column, file.options.node_column))
    given = edge_names + node_names
    by_number = bool(given and head) and all(name.isdecimal() and int(name) for name in given)
    edge_roles: list[Role] = [[[name]] for name in edge_names] or [_EDGE_ROLE]
    node_roles: list[Role] = [[[name]] for name in node_names] or [_NODE_ROLE]
    if not node_names and len(lists) == 1 and find_header(head[:1], NODE_NAMES) is None:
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
    if set(nodes) <= set(edges):  # a sender may both name a message and be in it
        raise InputError(f"{file.path}: --node_column must name a column that --edge_column does not")
    if file.options.header is False and has_header and not file.is_table:
        raise InputError(f"{file.path}: its columns are named by its first row; drop --noheader, or give their numbers")
    marks = {role: places_named(file, header, f"{role}_column", [role]) for role in ROLES}
    return laid_out(file, Layout(header, line + has_header, has_header, edges, nodes, marks))


def laid_out(file: File, layout: Layout) -> Layout:
    """With a date beside its time of day, and with a note of the columns that are left."""
    header, nodes = layout.header, layout.nodes
    marks = {role: own for role, places in layout.marks.items() if (own := [at for at in places if at not in nodes])}
    if TIME in marks and flag_of(TIME, file.options) is None:
        first = file.first_rows.keep_rows(file.first_rows.lines >= layout.first_line).column(marks[TIME][0])[:1]
        date = find_column(header, ["date"], file.path, "time_column")
        if date and any(map(TIME_OF_DAY.fullmatch, as_list(first))):
            marks[TIME].insert(0, header.index(date))
    used = [*layout.edges, *nodes, *itertools.chain(*marks.values())]
    if unused := [name for at, name in enumerate(header) if at not in used and not is_unnamed(name)]:
        file.note(f"ignored the columns {listing(list(map(excerpt, unused)))}")
    file.edge_columns, file.member_columns = ([header[place] for place in own] for own in (layout.edges, nodes))
    return layout._replace(marks=marks)


def places_named(file: File, header: list[str], flag: str, usual: Sequence[str] = ()) -> list[int]:
    """Of the columns that a flag names or numbers. Without the flag, that of the first ``usual`` name that is there."""
    given, places = getattr(file.options, flag), []
    for name in usual if given is None else split_names(given, [header]):
        if (found := find_column(header, [name], file.path, flag)) is not None:
            places.append(header.index(found))
        elif name.isdecimal() and 0 < int(name) <= len(header):
            places.append(int(name) - 1)
        elif given:
            known = listing(list(map(excerpt, header)))
            raise InputError(f"{file.path}: has no column {excerpt(name)}; --{flag} takes a number or one of {known}")
    return places[: 1 if given is None else None]


def split_names(given: str | None, head: list[list[str]]) -> list[str]:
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
    return has_header
