"""Tells a table from lines of members: by a header, or by columns that hold different things."""

import functools
import re
from collections.abc import Callable

from noah_jax.errors import excerpt, listing
from noah_jax.io.columns.dates import UNIX_TIME, UNIX_TIME_DIGITS, are_dates
from noah_jax.io.columns.member_lists import LITERALS, find_separator
from noah_jax.io.columns.table import has_word_above_numbers, is_value
from noah_jax.io.columns.values import parse_number
from noah_jax.io.decoding.rows import TITLE_ROWS
from noah_jax.io.labels import whole_number
from noah_jax.io.recognition.claims import Claim, Sureness
from noah_jax.io.recognition.readings import Reading, advice_on_readings, numbers_members

# Names that give a header away.
_HEADER_WORDS = {"edge", "hyperedge", "node", "nodes", "edges", "group", "member", "members", "id", "title", "authors"}
_HEADER_WORDS |= {"author", "source", "target", "weight", "items", "participants"}
# In fewer rows, a column can stand apart by chance.
_ENOUGH_ROWS = 20
# In so few, one column can repeat a value by chance too.
_FEW_ROWS = 5
# A table may have a few faulty rows, but no more than this share.
_MOST_RAGGED = 0.2
BY_NUMBER = "--node_column=1 --edge_column=2 (or the reverse)"


def title_rows(head: list[list[str]]) -> int:
    """Lone cells above a wider table."""
    count = next((index for index, row in enumerate(head[: TITLE_ROWS + 1]) if sum(map(bool, row)) > 1), 0)
    is_table = len(head) > count + 1 and len(set(map(len, head[count:]))) == 1
    return count if is_table and not any(is_value(row[0]) for row in head[:count]) else 0


def has_header_words(head: list[list[str]]) -> bool:
    is_named = any(cell.casefold() in _HEADER_WORDS or re.search(r"(?i:[_ ]id)$|[a-z]I[dD]$", cell) for cell in head[0])
    return is_named and all(set(filter(None, head[0])).isdisjoint(row) for row in head[1:] if row != head[0])


def has_other_header(head: list[list[str]], known: set[str]) -> bool:
    """Whether rows of one width stand under words that never come again, and that read as column names."""
    if len(head) < 2 or len(head[0]) < 2:
        return False
    header, body = head[0], [row for row in head[1:] if row != head[0]]
    names = header if header[0] else header[1:]  # pandas writes no name above its index
    # One such word as No or Y may be a name.
    has_numbers = any(parse_number(name) is not None for name in names) or sum(map(is_value, names)) > len(names) / 2
    if not body or not known.isdisjoint(names) or has_numbers or not all(names[:2]):
        return False
    num_ragged = sum(len(row) - len(header) not in (0, 1) for row in body)
    if num_ragged > _MOST_RAGGED * len(body):
        return has_header_words(head) and sum(cell.casefold() in _HEADER_WORDS for cell in header) > 1
    columns = [set(column) - {""} for column in zip(*body, strict=False)]
    if len(columns) < 2 or any(not column.isdisjoint(names) for column in columns):
        return False
    if has_header_words(head) or not header[0] or any(map(_lists_members, columns)):
        return True
    has_two_kinds = columns[0].isdisjoint(columns[1])
    is_padded = not all(map(all, body)) and not any("" in row[: _filled(row)] for row in body)
    is_mixed = len({is_value(cell) for column in columns for cell in column}) > 1
    if is_padded and not has_two_kinds and not is_mixed:
        return False  # padded hyperedges under a title
    fewer, more = sorted(map(len, columns[:2]))
    values_recur = fewer < len(body) and (len(body) > _FEW_ROWS or more < len(body))
    return len(body) > 1 and (has_word_above_numbers(head) or (has_two_kinds and values_recur))


def _lists_members(column: set[str]) -> bool:
    return find_separator(column) in (LITERALS, ";")


def _filled(row: list[str]) -> int:
    return max(index for index, cell in enumerate(row) if cell)


def advice_for_header(head: list[list[str]], other: Reading | None = None) -> str:
    readings = advice_on_readings(head, True, other) or "name its columns with --edge_column and --node_column"
    return (
        f"its first row looks like a header ({listing(list(map(excerpt, head[0])))}); {readings}; "
        "--format=pairs reads a graph's links, and --header skips the row"
    )


def claim_without_header(head: list[list[str]]) -> Claim | None:
    if len(head) < 4 or len(set(map(len, head))) > 1 or not all(map(all, head)) or len(head[0]) < 2:
        return None
    columns = [set(column) for column in zip(*head, strict=True)]
    readings = functools.cache(lambda: advice_on_readings(head, False) or f"read it so with {BY_NUMBER}")
    if any(map(_lists_members, columns)):
        return Claim(Sureness.SUSPECTED, f"one of its columns seems to list members; {readings()}")
    if len(columns) == 2:
        advice = f"every line has two ids, so it may be a membership list without a header; {readings()}"
        return Claim(Sureness.POSSIBLE, advice)
    first, *others = zip(*head, strict=True)
    if any(numbers_members(first, cells) for cells in others):
        return Claim(Sureness.SUSPECTED, f"one of its columns only numbers the rows of each group; {readings()}")
    return _claim_by_contents(head, columns, readings)


def _claim_by_contents(head: list[list[str]], columns: list[set[str]], readings: Callable[[], str]) -> Claim | None:
    """For three or more columns. Members of one kind stand in any column, where a table's columns differ."""
    first_is_text = not any(map(is_value, columns[0]))
    first_is_numbered = all(whole_number(cell) is not None and len(cell) < UNIX_TIME_DIGITS for cell in columns[0])
    first_has_ids = first_is_text or first_is_numbered
    has_amounts = first_has_ids and any(_are_amounts(column - {"-1"}) for column in columns[2:])  # -1 pads
    has_dates = any(are_dates(list(column)) for column in columns)
    # Stars or weights: a few numbers in the third column, fewer than there are ids in the first two.
    third = columns[2]
    has_grades = all(map(is_value, third)) and len(third) <= len(head) / 4 and len(third) < min(map(len, columns[:2]))
    repeats_an_id = sum(row[2] in row[:2] for row in head) > 1
    one_stands_apart = len(head) >= _ENOUGH_ROWS and any(
        all(column.isdisjoint(other) for other in columns if other is not column) for column in columns
    )
    if has_amounts or has_dates or (has_grades and (repeats_an_id or first_is_text)):
        sureness = Sureness.SUSPECTED
    elif has_grades or one_stands_apart or columns[0].isdisjoint(columns[1]):
        sureness = Sureness.POSSIBLE
    else:
        return None
    advice = f"its columns seem to hold different things; {readings()}; --format=pairs reads a graph's links"
    return Claim(sureness, advice)


def _are_amounts(column: set[str]) -> bool:
    """Numbers of which some are no ids, since they have a fraction or are as large as a Unix time."""
    return all(map(is_value, column)) and any(whole_number(cell) is None or float(cell) > UNIX_TIME for cell in column)
