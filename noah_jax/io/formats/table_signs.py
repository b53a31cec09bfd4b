"""Tells a table from lines of members, and asks which of its columns are meant."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence

from noah_jax.errors import excerpt
from noah_jax.io.columns.dates import UNIX_TIME, UNIX_TIME_DIGITS, are_dates
from noah_jax.io.columns.table import TITLE_ROWS, has_word_above_numbers, is_value
from noah_jax.io.columns.values import parse_number
from noah_jax.io.file import File
from noah_jax.io.formats.claims import Claim
from noah_jax.io.formats.lines import is_padded, rows_above
from noah_jax.io.formats.member_lists import LITERALS, find_separator
from noah_jax.io.labels import whole_number

# Names that give a header away.
_HEADER_WORDS = {"edge", "hyperedge", "node", "nodes", "edges", "group", "member", "members", "id", "title", "authors"}
_HEADER_WORDS |= {"author", "source", "target", "weight", "items", "participants"}
# In fewer rows, a column can stand apart by chance.
_ENOUGH_ROWS = 20
# In so few, one column can repeat a value by chance too.
_FEW_ROWS = 5
# A table may have a few faulty rows, but no more than this share.
_MOST_RAGGED = 0.2
# So many rows show what a column holds, and the members are seldom further right than the second number.
_SHOWN_ROWS, _SHOWN_COLUMNS = 3, 40
_HOW_TO_NAME = """Name the columns, or number them as in --edge_column=1 --node_column=2. Several are written 2,3.
  --node_column has the members. Given alone, it makes each row a hyperedge.
  --edge_column names the hyperedge, so that the rows with one name are one hyperedge.
  --time_column has the time, if there is one.
--format=contacts joins the pairs of one time, and --format=pairs reads a graph's links.
--header skips the first row"""


def title_rows(head: list[list[str]]) -> int:
    """Lone cells above a wider table, or more words than it has columns."""
    count = next((at for at, row in enumerate(head[: TITLE_ROWS + 1]) if 1 < sum(map(bool, row)) <= len(head[-1])), 0)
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
    has_gaps = not all(map(all, body)) and not any("" in row[: _filled(row)] for row in body)
    is_mixed = len({is_value(cell) for column in columns for cell in column}) > 1
    if has_gaps and not has_two_kinds and not is_mixed:
        return False  # padded hyperedges under a title
    fewer, more = sorted(map(len, columns[:2]))
    values_recur = fewer < len(body) and (len(body) > _FEW_ROWS or more < len(body))
    return len(body) > 1 and (has_word_above_numbers(head) or (has_two_kinds and values_recur))


def _lists_members(column: set[str]) -> bool:
    return find_separator(column) in (LITERALS, ";")


def _filled(row: list[str]) -> int:
    return max(index for index, cell in enumerate(row) if cell)


def unclear_table(file: File, sign: str) -> Claim:
    """The one refusal of a table whose columns have not been named. ``sign`` is what gives it away as a table."""
    head = file.head[title_rows(file.head) :][:_SHOWN_ROWS]
    width = min(max(map(len, head)), _SHOWN_COLUMNS)
    cells = [[*map(excerpt, row[:width]), *[""] * (width - len(row))] for row in head]
    # Many columns would not fit side by side, so each gets a line.
    columns = [f"  column {at + 1}: {', '.join(filter(None, own))}" for at, own in enumerate(zip(*cells, strict=True))]
    return Claim("\n".join([f"{sign}. Its first rows have", *columns, _HOW_TO_NAME]))


def has_one_width(file: File) -> bool:
    """Of all its rows, since hyperedges are often listed by size."""
    start = _first_row(file)
    line, width = file.first_rows.lines[start], len(file.head[start])
    return all((rows.sizes[rows.lines >= line] == width).all() for rows in file.batches())


def _first_row(file: File) -> int:
    return min(title_rows(file.head) or rows_above(file), len(file.head) - 1)


def claim_without_header(file: File) -> Claim | None:
    head = file.head[_first_row(file) :]
    if len(set(map(len, head))) != 1 or len(head[0]) < 2 or not all(map(all, head)) or is_padded(file):
        return None
    if not (looks := _looks_of_a_table(file, head)) or not has_one_width(file):
        return None
    return unclear_table(file, looks)


def _looks_of_a_table(file: File, head: list[list[str]]) -> str:
    """Members of one kind stand in any column, where a table's columns differ. Numbers cannot show either."""
    cells = list(zip(*head, strict=True))
    columns, width = list(map(set, cells)), "two" if len(cells) == 2 else len(cells)
    may_group = any(len(column) < len(head) for column in columns)
    is_list = f"every line has {width} ids, so it may be a membership list without a header"
    if len(head) > 3 and any(map(_lists_members, columns)):
        return "one of its columns seems to list members"
    if len(head) > 3 and len(cells) > 2:
        if any(numbers_members(cells[0], column) for column in cells[1:]):
            return "one of its columns only numbers the rows of each group"
        first_is_numbered = all(whole_number(cell) is not None and len(cell) < UNIX_TIME_DIGITS for cell in columns[0])
        first_has_ids = first_is_numbered or not any(map(is_value, columns[0]))
        has_amounts = first_has_ids and any(_are_amounts(column - {"-1"}) for column in columns[2:])  # -1 pads
        if has_amounts or any(are_dates(list(column)) for column in columns):
            return "its columns seem to hold different things"
    if all(map(is_value, set().union(*columns))):
        return is_list if may_group and not _is_like_a_sample(file, head) else ""
    if len(head) < 4 or not may_group or all(map(file.knows, columns)):
        return ""
    are_apart = [all(column.isdisjoint(other) for other in columns if other is not column) for column in columns]
    has_numbers = any(all(map(is_value, column)) for column in columns)
    return is_list if all(are_apart[:2]) or (any(are_apart) and (has_numbers or len(head) >= _ENOUGH_ROWS)) else ""


def _is_like_a_sample(file: File, head: list[list[str]]) -> bool:
    """As we write one: ids that rise along every row, in columns that share them, and in rows of no order."""
    if len(head) < _ENOUGH_ROWS or not re.fullmatch(r"[0-9,\n]+", file.opening):
        return False
    rows = [[whole_number(cell) or 0 for cell in row] for row in head]
    first, second, *_ = map(list, zip(*rows, strict=True))
    is_mixed = not set(first).isdisjoint(second) and first != sorted(first) and second != sorted(second)
    return is_mixed and all(one < other for row in rows for one, other in itertools.pairwise(row))


def _are_amounts(column: set[str]) -> bool:
    """Numbers of which some are no ids, since they have a fraction or are as large as a Unix time."""
    return all(map(is_value, column)) and any(whole_number(cell) is None or float(cell) > UNIX_TIME for cell in column)


def numbers_members(groups: Sequence[str], cells: Sequence[str]) -> bool:
    """Whether a column counts 1, 2, 3 and so on within each group, as a place in a list of recipients does."""
    seen: Counter[str] = Counter()
    first = whole_number(cells[0])
    for group, cell in zip(groups, cells, strict=True):
        if first not in (0, 1) or whole_number(cell) != first + seen[group]:
            return False
        seen[group] += 1
    return 1 < len(seen) < len(groups)
