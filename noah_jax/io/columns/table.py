"""A table of nodes as named columns, and the signs by which any table's header is known."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from noah_jax.data.columns import Cell
from noah_jax.data.hypergraph import NodeId
from noah_jax.errors import InputError, check_attribute_shape, excerpt
from noah_jax.io.columns.values import as_cell, is_missing, parse_flag, parse_number

# A file is judged by so many of its first rows, of which so many may be a title.
HEAD_ROWS, TITLE_ROWS = 1000, 5
# A header that is known by its names may stand below so many rows of notes.
HEADER_SEARCH_ROWS = 20
INDEX_NAMES = ("index", "level_0")  # which pandas gives to row numbers


class Table(NamedTuple):
    """One row per node. Without ids, the rows are the nodes in order."""

    place: str
    columns: dict[str, Sequence[Cell]]
    num_rows: int
    ids: Sequence[NodeId] | None = None
    decimal_mark: str = "point"  # as for `parse_numbers`
    all_categorical: bool = False
    lines: Sequence[int] = ()
    has_header: bool = True
    delimiter: str = ","
    has_keys: bool = False  # whether the columns are named by the keys of the nodes' own records


def find_header(cells: Sequence[Sequence[str]], *roles: Collection[str]) -> int | None:
    """The first row that has one of the names of each role, in any letter case."""
    for index, row in enumerate(cells[:HEADER_SEARCH_ROWS]):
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


def is_value(cell: str) -> bool:
    return parse_number(cell) is not None or (len(cell) > 1 and parse_flag(cell) is not None)


def is_unnamed(name: str) -> bool:
    """What pandas and R put above their index, or we in its place."""
    return bool(re.fullmatch(r"|column_1|Unnamed: 0(\.[0-9]+)?|\.\.\.1", name))


def has_word_above_numbers(cells: Sequence[Sequence[str]]) -> bool:
    for name, *below in zip(*cells[:HEAD_ROWS], strict=False):
        present = [cell for cell in below if not is_missing(cell)]
        if not is_missing(name) and not is_value(name) and present and all(map(is_value, present)):
            return True
    return False


def table_of_records(attributes: Mapping[NodeId, Mapping], place: str) -> Table:
    """A list is several categories at once, and a nested object is text."""

    def cell(value: Any) -> Cell:
        if isinstance(value, set | frozenset):
            value = sorted(value, key=str)
        if isinstance(value, list | tuple):
            return tuple(map(as_cell, value))
        return "" if not isinstance(value, str) and is_missing(str(value)) else as_cell(value)  # as NaN is

    names = dict.fromkeys(name for record in attributes.values() for name in record)
    check_attribute_shape(len(attributes), 8 * len(names), place)  # a cell of a table takes eight bytes
    records = attributes.values()
    return Table(
        place,
        {str(name): [cell(record.get(name)) for record in records] for name in names},
        len(records),
        list(attributes),
    )
