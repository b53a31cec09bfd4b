"""Cells that list several members."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

from noah_jax.errors import InputError, excerpt
from noah_jax.io.columns.values import is_missing, parse_list, split_list
from noah_jax.io.file import File

# In the place of a separator, this stands for list literals.
LITERALS = "[]"
UNSURE = {", ": "comma", " and ": "' and '"}  # as --list_separator has them
# With fewer distinct names than this share of its rows, a table has a row for each member and not for each hyperedge.
_DISTINCT_NAMES = 0.8
_NUMBER_OR_ADDRESS = re.compile(r"[0-9]+|([^,;<>]*<)?[^\s,;@]+@[^\s,;@]+")


def find_separator(cells: Collection[str]) -> str:
    """Empty if there is none. With ", " and " and " it is unsure, since names have those too."""
    if 2 * sum(parse_list(cell) is not None for cell in cells) > len(cells):
        return LITERALS
    for mark in (";", "|", " and ", ",", " "):
        if marked := [cell for cell in cells if mark in cell]:
            are_whole = all(_NUMBER_OR_ADDRESS.fullmatch(item) for cell in marked for item in split_list(cell, mark))
            if mark == "," and not are_whole and any(", " in cell for cell in marked):
                return ", "
            return mark if mark != " " or are_whole else ""
    return ""


def items_of(cell: str, separator: str) -> tuple[str, ...]:
    if is_missing(cell):
        return ()
    if separator == LITERALS:
        return (cell,) if (items := parse_list(cell)) is None else items
    return split_list(cell, separator) if separator else (cell,)


def members_in(file: File, cell: str, separator: str) -> tuple[str, ...]:
    """A word for a missing value is a member if the user's --padding or their table of nodes says so."""
    is_member = cell and is_missing(cell) and (file.options.padding is not None or cell in file.known_texts)
    return (cell,) if is_member else items_of(cell, separator)


def is_evident(cells: Collection[str], separator: str) -> bool:
    """One name with a ``|`` in it makes no column of lists. Many cells have to split, or their items to recur."""
    counts = Counter(item for cell in cells for item in items_of(cell, separator))
    lists = [items for cell in cells if len(items := items_of(cell, separator)) > 1]
    num_shared = sum(counts[item] > 1 for items in lists for item in items)
    return separator == LITERALS or len(lists) > max(len(cells) / 3, 1) or 2 * num_shared >= sum(map(len, lists)) > 0


def separators_of(file: File, columns: Sequence[Sequence[str]], names: Sequence[str] | None) -> list[str]:
    """What splits the cells of each column of members, or "". ``names`` has the hyperedge of each row."""
    separators = _separators(file, columns, names)
    for separator in filter(None, separators):
        file.note(
            f"read the members from {'lists' if separator == LITERALS else f'cells split at {excerpt(separator)}'}"
        )
    return separators


def _separators(file: File, columns: Sequence[Sequence[str]], names: Sequence[str] | None) -> list[str]:
    if file.options.item_separator is not None:
        return [file.options.item_separator] * len(columns)
    distinct = [{cell for cell in cells if not is_missing(cell)} for cells in columns]
    found = list(map(find_separator, distinct))
    share = len(set(names)) / len(names) if names and len(columns) == 1 else 1
    is_row_per_member = share <= _DISTINCT_NAMES or (share < 1 and not is_evident(distinct[0], found[0]))
    if is_row_per_member and found[0] != LITERALS:
        if found[0] in (";", "|"):
            file.note(f"kept cells with {found[0]} whole; if they list members, add --list_separator='{found[0]}'")
        return [""]
    # The members that are beyond doubt can settle what the others' commas mean.
    sure = {
        item
        for cells, mark in zip(distinct, found, strict=True)
        for cell in cells
        if mark not in UNSURE or mark not in cell
        for item in items_of(cell, mark)
        if len(columns) > 1
    }
    return [_settled(file, cells, mark, sure) for cells, mark in zip(distinct, found, strict=True)]


def _settled(file: File, cells: set[str], mark: str, members: set[str]) -> str:
    if mark not in UNSURE:
        return mark
    marked = {cell for cell in cells if mark in cell}
    if not members.isdisjoint(marked):
        return ""
    items = {item for cell in marked for item in split_list(cell, mark)}
    if 2 * len(items & members) >= len(items):
        return mark.replace(", ", ",")
    raise InputError(
        f"{file.path}: a cell such as {excerpt(min(marked))} may be one member or several; say which with "
        f"--list_separator={UNSURE[mark]} or --list_separator=none"
    )
